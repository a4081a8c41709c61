"""A few spectra that stand for all those of a scan whose tube voltage changes from view to view."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from wambte._values import Doubles
from wambte.describe.scanner import Scanner
from wambte.describe.source import Spectrum

_ALL_UP_TO = 8
_STEP = 0.04  # Of the mean energy. Interpolation over it errs by about its square over 8, or 2e-4.


@dataclass(frozen=True, eq=False)
class Anchors:
    spectra: list[Spectrum]
    """Some of the scan's own, by rising mean energy."""
    places: Doubles
    """Each view's fractional index among them."""

    @classmethod
    def of(cls, spectrum: Spectrum) -> "Anchors":
        """Of a spectrum that has `views`."""
        kev = {one: one.mean_kev for one in dict.fromkeys(spectrum.views)}
        distinct = sorted(kev, key=kev.__getitem__)
        if len(distinct) <= _ALL_UP_TO:
            return cls(distinct, np.array([distinct.index(one) for one in spectrum.views], float))
        kept = distinct[:1]
        for one, following in pairwise(distinct[1:]):
            if kev[following] > (1 + _STEP) * kev[kept[-1]]:
                kept.append(one)
        kept.append(distinct[-1])
        own, known = (np.log([kev[one] for one in some]) for some in (spectrum.views, kept))
        return cls(kept, np.interp(own, known, np.arange(len(kept))))

    def shares(self) -> Doubles:
        """Views x anchors."""
        return np.asarray(np.maximum(1 - np.abs(self.places[:, None] - np.arange(len(self.spectra))), 0))

    def photons(self) -> tuple[Spectrum, Doubles]:
        """The scan's mean spectrum, and each anchor's photons over the mean's: anchors x its lines."""
        energy = np.unique(np.concatenate([one.energy_kev[one.photons > 0] for one in self.spectra]))
        each = np.zeros((len(self.spectra), energy.size))
        for row, one in zip(each, self.spectra, strict=True):
            lit = one.photons > 0
            row[np.searchsorted(energy, one.energy_kev[lit])] = one.photons[lit] / one.photons.sum()
        mean = self.shares().mean(axis=0) @ each
        return Spectrum(energy, mean), each / mean


def with_mean_spectrum(scanner: Scanner) -> Scanner:
    spectrum = scanner.source.spectrum
    return scanner.with_spectrum(Anchors.of(spectrum).photons()[0]) if spectrum.views else scanner
