"""Correct a scan of an aluminium part with a bore and a titanium pin, and flatten its beam hardening."""

import numpy as np
import wambte

ALUMINIUM = wambte.Material("aluminium", formula="Al")
TITANIUM = wambte.Material("titanium", formula="Ti")


def make_part():
    z, y, x = np.meshgrid(*[np.arange(-31.5, 32)] * 3, indexing="ij")
    block = (np.hypot(x, y) < 30) & (np.abs(z) < 25) & (np.hypot(x + 12, y) > 8)
    pin = block & (np.hypot(x - 14, y) < 5)
    densities = {ALUMINIUM: ALUMINIUM.density_g_cm3 * (block & ~pin), TITANIUM: TITANIUM.density_g_cm3 * pin}
    return wambte.Phantom(densities, voxel_mm=1.0)


def main(views=240, columns=160):
    copper = wambte.Material(formula="Cu")
    panel = wambte.Response.scintillator(wambte.Material(formula="CsI", density_g_cm3=4.51), thickness_mm=0.6)
    scanner = wambte.Scanner(
        wambte.Orbit(300, 450, angles_deg=np.arange(views) * 360 / views),
        wambte.Detector(columns, columns, pixel_mm=120 / columns, response=panel),
        wambte.Source(wambte.Spectrum.from_tube(160, filters=[(copper, 0.5)])),
    )
    simulated = wambte.simulate(scanner, make_part(), photons=1e6, solved_views=8)

    # Name what the part is made of: the default, water and bone, scatters differently.
    wanted = wambte.Reconstruction(materials=[ALUMINIUM, TITANIUM], beam_hardening=ALUMINIUM, units="per_mm")
    corrected = wambte.correct(simulated.scan(), wanted).volume.values

    raw = wambte.reconstruct(simulated.scan(), wanted).values
    ideal = wambte.reconstruct(simulated.scan(ideal=True), wanted).values
    metal = ideal > np.percentile(ideal, 90) / 2
    before, after = (np.abs(values / ideal.clip(1e-6) - 1)[metal].mean() for values in (raw, corrected))
    print(f"mean error of the attenuation in the metal: {before:.2%} before, {after:.2%} after")
    return before, after


if __name__ == "__main__":
    main()
