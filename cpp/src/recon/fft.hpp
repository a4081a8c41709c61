// Butterflies for a circular convolution, with one sequence in each lane.
//
// The forward transform decimates in frequency and leaves its result in bit-reversed order, which is the
// order that the inverse takes, so nothing is ever reordered. A real, even kernel lets two real rows ride in
// one complex sequence.
#pragma once

#include "simd/lanes.hpp"

namespace wambte::WAMBTE_ISA {

struct Complex {
  Real re, im;
};

WAMBTE_FN Complex operator+(const Complex& a, const Complex& b) { return {a.re + b.re, a.im + b.im}; }
WAMBTE_FN Complex operator-(const Complex& a, const Complex& b) { return {a.re - b.re, a.im - b.im}; }
WAMBTE_FN Complex operator*(const Complex& a, float s) { return {a.re * s, a.im * s}; }
WAMBTE_FN Complex times_i(const Complex& a) { return {-a.im, a.re}; }
/// Turns by, and back by, the angle whose cosine and sine `turn` points to.
WAMBTE_FN Complex turned(const Complex& a, const float* turn) {
  return {a.re * turn[0] - a.im * turn[1], a.im * turn[0] + a.re * turn[1]};
}
WAMBTE_FN Complex turned_back(const Complex& a, const float* turn) {
  return {a.re * turn[0] + a.im * turn[1], a.im * turn[0] - a.re * turn[1]};
}

/// Two radix-2 stages at once, for elements j, j + n/4, j + n/2 and j + 3n/4 of a run of n.
/// `turns` is RampFilter::turns, and `step` is j * fft_size / n.
WAMBTE_FN void forward4(Complex& a, Complex& b, Complex& c, Complex& d, const float* turns,
                        std::ptrdiff_t step) {
  const Complex even = a + c, odd = b + d, first = a - c, second = times_i(b - d);
  a = even + odd;
  b = turned_back(even - odd, turns + 4 * step);
  c = turned_back(first - second, turns + 2 * step);
  d = turned_back(first + second, turns + 6 * step);
}

/// Undoes forward4, but for a factor of 4.
WAMBTE_FN void inverse4(Complex& a, Complex& b, Complex& c, Complex& d, const float* turns,
                        std::ptrdiff_t step) {
  const Complex q = turned(b, turns + 4 * step), r = turned(c, turns + 2 * step),
                s = turned(d, turns + 6 * step);
  const Complex even = a + q, odd = a - q, first = r + s, second = times_i(r - s);
  a = even + first;
  b = odd + second;
  c = even - first;
  d = odd - second;
}

/// The innermost stage, where runs of two are left: forward, times the gains, and back.
WAMBTE_FN void convolve2(Complex& a, Complex& b, const float* gains) {
  const Complex sum = (a + b) * gains[0], difference = (a - b) * gains[1];
  a = sum + difference;
  b = sum - difference;
}

/// The same where runs of four are left.
WAMBTE_FN void convolve4(Complex& a, Complex& b, Complex& c, Complex& d, const float* gains) {
  const float no_turn[2] = {1, 0};
  forward4(a, b, c, d, no_turn, 0);
  a = a * gains[0];
  b = b * gains[1];
  c = c * gains[2];
  d = d * gains[3];
  inverse4(a, b, c, d, no_turn, 0);
}

}  // namespace wambte::WAMBTE_ISA
