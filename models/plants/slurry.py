"""The slurry pipe of Diaz, Ocampo-Martinez and Alvarez, "Nonlinear moving horizon estimator for online
estimation of the density and viscosity of a mineral slurry".
"""

import casadi as ca

from ..model import Model

model = Model("slurry", time_unit="s", description="Mineral slurry pumped up a pipe")

rho2 = model.state("rho2", 1040, min=1000, unit="kg/m3", description="Density in the pipe and at its outlet")
Q = model.state("Q", 0.08, min=0, unit="m3/s", description="Flow")
dP = model.input("dP", 134976, unit="Pa", description="Inlet minus outlet pressure")
rho1 = model.input("rho1", 1040, min=1000, unit="kg/m3", description="Density at the inlet")

L = model.parameter("L", 11.766, min=0, unit="m", description="Length of the pipe")
A = model.parameter("A", 0.0323, min=0, unit="m2", description="Cross-section of the pipe")
V = model.parameter("V", 0.3798, min=0, unit="m3", description="Volume of the pipe")
D = model.parameter("D", 0.2027, min=0, unit="m", description="Diameter of the pipe")
roughness = model.parameter("roughness", 1.5e-6, min=0, unit="m", description="Roughness of the wall")
z1 = model.parameter("z1", 0, unit="m", description="Height of the inlet")
z2 = model.parameter("z2", 12.58, unit="m", description="Height of the outlet")
rho_s = model.parameter("rho_s", 2600.4, min=0, unit="kg/m3", description="Density of the solids")
rho_w = model.parameter("rho_w", 1000, min=0, unit="kg/m3", description="Density of water")
g = model.parameter("g", 9.81, unit="m/s2", description="Gravity")
fittings = model.parameter("fittings", 4, min=0, unit="1", description="Number of fittings")
K1 = model.parameter("K1", 800, min=0, unit="1", description="Loss of a fitting at a Reynolds number of 1")
Kinf = model.parameter("Kinf", 0.25, min=0, unit="1", description="Loss of a large fitting in fast flow")


def _let(name: str, expression: ca.SX, description: str, unit: str = "1") -> ca.SX:
    return model.intermediate(name, expression, unit=unit, description=description)


w = _let("w", (rho2 - rho_w) / (rho_s - rho_w), "Fraction of solids by volume")
K = _let("K", 981072 * w**2 - 45397 * w + 583.01, "Consistency, for a viscosity in mPa.s", "")
n = _let("n", -269.87 * w**3 + 104.09 * w**2 - 12.009 * w + 0.6188, "Flow behaviour index")
v = _let("v", Q / A, "Mean velocity", "m/s")
shear = _let("shear", (3 * n + 1) / (4 * n) * 8 * v / D, "Shear rate at the wall", "1/s")

model.output("flow", Q, unit="m3/s", description="Flow")
viscosity = model.output("viscosity", K * shear ** (n - 1) / 1000, unit="Pa.s", description="Viscosity")
model.output("solids", w * rho_s / rho2, unit="1", description="Fraction of solids by mass")

Re = _let("Re", v * D * rho2 / viscosity, "Reynolds number")
wall = _let("wall", roughness / D / 3.7, "Roughness term of the friction factor")
f = _let("f", 1 / (2 * ca.log10(wall - 5.02 / Re * ca.log10(wall + 14.5 / Re))) ** 2, "Darcy friction factor")
Kf = _let("Kf", K1 / Re + Kinf * (1 + 0.0254 / D), "Loss coefficient of one fitting")
hf = _let("hf", (f * L / D + fittings * Kf) * v**2 / 2, "Friction loss", "J/kg")

model.der(rho2, (rho1 - rho2) * Q / V)
model.der(Q, A / L * (dP / rho2 - g * (z2 - z1) - hf))
