"""The run-of-mine ore mill of Olivier, Huang and Craig, "Dual particle filters for state and parameter
estimation with application to a run-of-mine ore mill".

`model` is the mill alone, with the cyclone's underflow as inputs. `closed` adds a sump and a cyclone.
"""

from ..model import Model
from .grinding import Cyclone, Feeder, Mill, Stream, Sump

__all__ = ["closed", "model"]


def _fed_mill(model: Model) -> tuple[Feeder, Mill]:
    MIW = model.input("MIW", 33.33, min=0, unit="m3/h", description="Water fed to the mill")
    MFS = model.input("MFS", 100, min=0, unit="t/h", description="Ore fed to the mill")
    MFB = model.input("MFB", 2, min=0, unit="t/h", description="Balls fed to the mill")
    speed = model.input("speed", 1, min=0, unit="1", description="Speed, as a fraction of the greatest")
    feeder = Feeder(model, MIW, MFS, MFB, alpha_f=0.1, alpha_r=0.1)
    starts = {"Xmw": 8.53, "Xms": 9.47, "Xmf": 3.06235, "Xmr": 20.25, "Xmb": 6.75}
    grinding = {"phi_f": 28.0, "phi_r": 69, "phi_b": 94, "V_V": 40, "v_mill": 100}
    power = {"P_max": 2000, "delta_Pv": 1, "delta_Ps": 1, "v_Pmax": 0.45, "phi_Pmax": 0.51, "alpha_P": 0.82}
    return feeder, Mill(model, speed, prefix="", wear_by_volume=True, **starts, **grinding, **power)


def _mill_outputs(model: Model, mill: Mill) -> None:
    model.output("Vwo", mill.outflow.water, unit="m3/h", description="Water out of the mill")
    model.output("Vso", mill.outflow.solids, unit="m3/h", description="Solids out of the mill")
    model.output("Vfo", mill.outflow.fines, unit="m3/h", description="Fines out of the mill")
    model.output("LOAD", mill.filling, unit="1", description="Fraction of the mill filled")
    model.output("Pmill", mill.power, unit="kW", description="Power drawn by the mill")


def _open() -> Model:
    model = Model("mill", time_unit="h", description="Run-of-mine ore mill")
    feeder, mill = _fed_mill(model)
    underflow = Stream(
        model.input("Vwu", 49.0955, min=0, unit="m3/h", description="Water in the underflow"),
        model.input("Vsu", 60.2363, min=0, unit="m3/h", description="Solids in the underflow"),
        model.input("Vfu", 4.14506, min=0, unit="m3/h", description="Fines in the underflow"),
    )
    mill.fill(feeder.outflow + underflow)
    _mill_outputs(model, mill)
    return model


def closed() -> Model:
    """The mill in closed circuit: inputs SFW and CFF replace Vwu, Vsu and Vfu, which become outputs."""
    model = Model("closed_mill", time_unit="h", description="Run-of-mine ore mill, sump and cyclone")
    feeder, mill = _fed_mill(model)
    SFW = model.input("SFW", 268.066, min=0, unit="m3/h", description="Water fed to the sump")
    CFF = model.input("CFF", 442, min=0, unit="m3/h", description="Slurry pumped to the cyclone")
    sump = Sump(model, CFF, Xsw=23.78901, Xss=6.21099, Xsf=2.00847)
    cyclone = Cyclone(model, sump.outflow, eps_c=215.3, alpha_su=0.1252)
    under, over = cyclone.underflow, cyclone.overflow
    mill.fill(feeder.outflow + under)
    sump.fill(mill.outflow + Stream(water=SFW))
    _mill_outputs(model, mill)
    model.output("SVOL", sump.volume, unit="m3", description="Slurry in the sump")
    model.output("PSE", over.fines / over.solids, unit="1", description="Fraction of fines in the product")
    model.output("Vwu", under.water, unit="m3/h", description="Water in the underflow")
    model.output("Vsu", under.solids, unit="m3/h", description="Solids in the underflow")
    model.output("Vfu", under.fines, unit="m3/h", description="Fines in the underflow")
    return model


model = _open()
