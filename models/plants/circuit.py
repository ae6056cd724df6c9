"""The grinding circuit of Olivier and Craig, "Fault-tolerant Nonlinear MPC using Particle Filtering"."""

from ..model import Model
from .grinding import Cyclone, Feeder, Mill, Stream, Sump

model = Model("circuit", time_unit="h", description="Grinding circuit: a mill, a sump and a cyclone")

MIW = model.input("MIW", 5.00472, min=0, unit="m3/h", description="Water fed to the mill")
MFS = model.input("MFS", 65.2, min=0, unit="t/h", description="Ore fed to the mill")
MFB = model.input("MFB", 5.6594, min=0, unit="t/h", description="Balls fed to the mill")
speed = model.input("speed", 0.712, min=0, unit="1", description="Speed, as a fraction of the critical one")
SFW = model.input("SFW", 142.0989, min=0, unit="m3/h", description="Water fed to the sump")
CFF = model.input("CFF", 374, min=0, unit="m3/h", description="Slurry pumped to the cyclone")

feeder = Feeder(model, MIW, MFS, MFB)
mill = Mill(model, speed)
sump = Sump(model, CFF)
cyclone = Cyclone(model, sump.outflow)
mill.fill(feeder.outflow + cyclone.underflow)
sump.fill(mill.outflow + Stream(water=SFW))

product = cyclone.overflow
model.output("LOAD", mill.filling, unit="1", description="Fraction of the mill filled")
model.output("SVOL", sump.volume, unit="m3", description="Slurry in the sump")
model.output("PSE", product.fines / product.solids, unit="1", description="Fraction of fines in the product")
model.output("THP", product.solids, unit="m3/h", description="Solids in the product")
model.output("Pmill", mill.power, unit="kW", description="Power drawn by the mill")
