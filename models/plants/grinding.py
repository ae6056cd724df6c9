"""The feeder, mill, sump and cyclone of Le Roux et al. (2013), as parts to wire into a circuit.

Time is in hours. Each part declares its variables in the model given, with `prefix` before each
name. A keyword replaces a parameter's value or a hold-up's start. What leaves a mill or a sump
depends only on what it holds, so a recycle is wired by making the parts first and filling them last.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import casadi as ca

from ..errors import InputError, suggest
from ..model import Model

__all__ = ["Cyclone", "Feeder", "Mill", "Stream", "Sump"]

_Rows = Mapping[str, tuple[float, str, str]]  # name: value, unit, description


@dataclass(frozen=True)
class Stream:
    """Flows in m3/h. The fines are a part of the solids; rocks and balls are not."""

    water: ca.SX | float = 0.0
    solids: ca.SX | float = 0.0
    fines: ca.SX | float = 0.0
    rocks: ca.SX | float = 0.0
    balls: ca.SX | float = 0.0

    def __add__(self, other: "Stream") -> "Stream":
        return Stream(*(flow + getattr(other, name) for name, flow in vars(self).items()))


class _Part:
    hold_ups: ClassVar[_Rows] = {}
    parameters: ClassVar[_Rows] = {}

    def __init__(self, model: Model, prefix: str, values: Mapping[str, float]) -> None:
        known = {**self.hold_ups, **self.parameters}
        for name in values.keys() - known.keys():
            raise InputError(f'a {type(self).__name__} has no value "{name}".{suggest(name, known)}')
        self._model, self._prefix = model, prefix
        self._symbols = {
            name: (model.state if name in self.hold_ups else model.parameter)(
                prefix + name, values.get(name, value), min=0, unit=unit, description=description
            )
            for name, (value, unit, description) in known.items()
        }

    def _get(self, names: str) -> list[ca.SX]:
        return [self._symbols[name] for name in names.split()]

    def _let(self, name: str, expression: ca.SX, unit: str, description: str) -> ca.SX:
        return self._model.intermediate(self._prefix + name, expression, unit=unit, description=description)

    def _densities(self) -> list[ca.SX]:
        """Ds and Db, which all the parts of a model share."""
        for name, value, material in (("Ds", 3.2, "ore"), ("Db", 7.85, "steel")):
            if name not in self._model:
                self._model.parameter(name, value, min=0, unit="t/m3", description=f"Density of {material}")
        return [self._model["Ds"].symbol, self._model["Db"].symbol]


class Feeder(_Part):
    """Turns water (m3/h), ore and balls (t/h) into the stream `outflow`."""

    parameters: ClassVar[_Rows] = {
        "alpha_f": (0.055, "1", "Fraction of fines in the ore"),
        "alpha_r": (0.465, "1", "Fraction of rocks in the ore"),
    }

    def __init__(
        self, model: Model, water: ca.SX, ore: ca.SX, balls: ca.SX, prefix: str = "", **values: float
    ) -> None:
        super().__init__(model, prefix, values)
        alpha_f, alpha_r = self._get("alpha_f alpha_r")
        Ds, Db = self._densities()
        volume = self._let("Vore", ore / Ds, "m3/h", "Ore fed")
        self.outflow = Stream(water, (1 - alpha_r) * volume, alpha_f * volume, alpha_r * volume, balls / Db)


class Mill(_Part):
    """A semi-autogenous mill with `outflow`, `filling` (a fraction) and `power` (kW).

    Balls wear in proportion to their share of the charge: by mass, or with `wear_by_volume` by volume.
    """

    hold_ups: ClassVar[_Rows] = {
        "Xmw": (4.84593, "m3", "Water in the mill"),
        "Xms": (4.90972, "m3", "Solids in the mill"),
        "Xmf": (1.00206, "m3", "Fines in the mill"),
        "Xmr": (1.82834, "m3", "Rocks in the mill"),
        "Xmb": (8.51, "m3", "Balls in the mill"),
    }
    parameters: ClassVar[_Rows] = {
        "phi_f": (29.57, "kW.h/t", "Energy per tonne of fines made"),
        "phi_r": (6.03, "kW.h/t", "Energy per tonne of rocks worn"),
        "phi_b": (90, "kW.h/t", "Energy per tonne of steel worn"),
        "eps_ws": (0.6, "1", "Fraction of solids at which the slurry stops flowing"),
        "V_V": (84, "1/h", "Discharge per unit of flowing volume"),
        "P_max": (1661, "kW", "Greatest motor power"),
        "delta_Pv": (0.5, "1", "Loss of power away from the best filling"),
        "delta_Ps": (0.5, "1", "Loss of power away from the best rheology"),
        "chi_P": (0, "1", "Cross term of those two losses"),
        "v_Pmax": (0.34, "1", "Filling at the greatest power"),
        "phi_Pmax": (0.57, "1", "Rheology factor at the greatest power"),
        "alpha_P": (1, "1", "Exponent of speed in the power"),
        "v_mill": (59.1, "m3", "Volume of the mill"),
        "alpha_phi_f": (0.01, "1", "Relative change of phi_f with the filling"),
    }

    def __init__(
        self, model: Model, speed: ca.SX, prefix: str = "", wear_by_volume: bool = False, **values: float
    ) -> None:
        super().__init__(model, prefix, values)
        let = self._let
        Xw, Xs, Xf, Xr, Xb = self._get("Xmw Xms Xmf Xmr Xmb")
        phi_f, phi_r, phi_b, eps_ws, V_V, P_max = self._get("phi_f phi_r phi_b eps_ws V_V P_max")
        d_v, d_s, chi, v_best, phi_best = self._get("delta_Pv delta_Ps chi_P v_Pmax phi_Pmax")
        alpha_P, v_mill, alpha_phi_f = self._get("alpha_P v_mill alpha_phi_f")
        Ds, Db = self._densities()

        self.filling = let("filling", (Xw + Xs + Xr + Xb) / v_mill, "1", "Fraction of the mill filled")
        # The floor keeps the slope finite where the slurry is too thick to flow.
        phi = let("phi", ca.sqrt(ca.fmax(1 - (1 / eps_ws - 1) * Xs / Xw, 1e-16)), "1", "Rheology factor")
        Zx = let("Zx", self.filling / v_best - 1, "1", "Distance from the best filling")
        Zr = let("Zr", phi / phi_best - 1, "1", "Distance from the best rheology")
        loss = d_v * Zx**2 + 2 * chi * d_v * d_s * Zx * Zr + d_s * Zr**2
        P = self.power = let("power", P_max * (1 - loss) * speed**alpha_P, "kW", "Power drawn")

        charge = Db * (Xb + Xr + Xs) if wear_by_volume else Ds * (Xr + Xs) + Db * Xb
        hardness = phi_f * (1 + alpha_phi_f * (self.filling - v_best))
        self._rocks_worn = let("RC", P * phi / (Ds * phi_r) * Xr / (Xr + Xs), "m3/h", "Rocks worn")
        self._balls_worn = let("BC", P * phi / phi_b * Xb / charge, "m3/h", "Balls worn")
        self._fines_made = let("FP", P / (Ds * hardness), "m3/h", "Fines made")
        rate = let("discharge", V_V * phi * Xw / (Xw + Xs), "1/h", "Turnover of the mill's slurry")
        self.outflow = Stream(
            let("Vmwo", rate * Xw, "m3/h", "Water out of the mill"),
            let("Vmso", rate * Xs, "m3/h", "Solids out of the mill"),
            let("Vmfo", rate * Xf, "m3/h", "Fines out of the mill"),
        )

    def fill(self, inflow: Stream) -> None:
        """Close the balances with everything that enters."""
        Xw, Xs, Xf, Xr, Xb = self._get("Xmw Xms Xmf Xmr Xmb")
        self._model.der(Xw, inflow.water - self.outflow.water)
        self._model.der(Xs, inflow.solids - self.outflow.solids + self._rocks_worn)
        self._model.der(Xf, inflow.fines - self.outflow.fines + self._fines_made)
        self._model.der(Xr, inflow.rocks - self._rocks_worn)
        self._model.der(Xb, inflow.balls - self._balls_worn)


class Sump(_Part):
    """A mixed tank of slurry with `volume` (m3), from which the stream `outflow` is `pumped` (m3/h)."""

    hold_ups: ClassVar[_Rows] = {
        "Xsw": (4.12079, "m3", "Water in the sump"),
        "Xss": (1.86921, "m3", "Solids in the sump"),
        "Xsf": (0.3815, "m3", "Fines in the sump"),
    }

    def __init__(self, model: Model, pumped: ca.SX, prefix: str = "", **values: float) -> None:
        super().__init__(model, prefix, values)
        Xw, Xs, Xf = self._get("Xsw Xss Xsf")
        self.volume = self._let("Xsump", Xw + Xs, "m3", "Slurry in the sump")
        self.outflow = Stream(
            self._let("Vswo", pumped * Xw / self.volume, "m3/h", "Water out of the sump"),
            self._let("Vsso", pumped * Xs / self.volume, "m3/h", "Solids out of the sump"),
            self._let("Vsfo", pumped * Xf / self.volume, "m3/h", "Fines out of the sump"),
        )

    def fill(self, inflow: Stream) -> None:
        """Close the balances with everything that enters."""
        if not (ca.SX(inflow.rocks).is_zero() and ca.SX(inflow.balls).is_zero()):
            raise InputError("a Sump holds no rocks or balls. Send this stream through a Mill first.")
        Xw, Xs, Xf = self._get("Xsw Xss Xsf")
        self._model.der(Xw, inflow.water - self.outflow.water)
        self._model.der(Xs, inflow.solids - self.outflow.solids)
        self._model.der(Xf, inflow.fines - self.outflow.fines)


class Cyclone(_Part):
    """Splits a slurry into the streams `underflow` and `overflow`."""

    parameters: ClassVar[_Rows] = {
        "eps_c": (128.85, "m3/h", "Scale of the coarse split"),
        "alpha_su": (0.87, "1", "Scale of the solids in the underflow"),
        "C1": (0.6, "1", "Weight of the flow in the coarse split"),
        "C2": (0.7, "1", "Fraction of solids at which the split fails"),
        "C3": (4, "1", "Exponent of the fraction of solids"),
        "C4": (4, "1", "Exponent of the fraction of fines"),
    }

    def __init__(self, model: Model, inflow: Stream, prefix: str = "", **values: float) -> None:
        super().__init__(model, prefix, values)
        let = self._let
        eps_c, alpha_su, C1, C2, C3, C4 = self._get("eps_c alpha_su C1 C2 C3 C4")
        water, solids, fines = inflow.water, inflow.solids, inflow.fines
        flow = let("Vci", water + solids, "m3/h", "Slurry into the cyclone")
        Fi = let("Fi", solids / flow, "1", "Fraction of solids in the cyclone's feed")
        Pi = let("Pi", fines / solids, "1", "Fraction of fines in those solids")
        split = (1 - C1 * ca.exp(-flow / eps_c)) * (1 - (Fi / C2) ** C3) * (1 - Pi**C4)
        coarse = let("Vccu", (solids - fines) * split, "m3/h", "Coarse solids in the underflow")
        thickness = 0.6 - (0.6 - Fi) * ca.exp(-coarse / (alpha_su * eps_c))
        Fu = let("Fu", thickness, "1", "Fraction of solids in the underflow")
        share = (coarse - Fu * coarse) / (Fu * water + Fu * fines - fines)
        bypass = let("bypass", share, "1", "Share of the water and fines that underflows")
        water_under = let("Vcwu", water * bypass, "m3/h", "Water in the underflow")
        fines_under = let("Vcfu", fines * bypass, "m3/h", "Fines in the underflow")
        fines_over = let("Vcfo", fines - fines_under, "m3/h", "Fines in the overflow")
        coarse_over = let("Vcco", solids - fines - coarse, "m3/h", "Coarse solids in the overflow")
        self.underflow = Stream(water_under, coarse + fines_under, fines_under)
        self.overflow = Stream(water - water_under, coarse_over + fines_over, fines_over)
