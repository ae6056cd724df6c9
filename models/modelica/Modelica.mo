package Modelica "The names from the standard library that process models use most, as plantc defines them"
  package Units
    package SI
      type Angle = Real(unit = "rad");
      type Length = Real(unit = "m");
      type Position = Length;
      type PathLength = Length;
      type Distance = Length(min = 0);
      type Breadth = Distance;
      type Height = Distance;
      type Thickness = Distance;
      type Radius = Distance;
      type Diameter = Distance;
      type Area = Real(unit = "m2");
      type CrossSection = Area;
      type Volume = Real(unit = "m3");
      type Time = Real(unit = "s");
      type Duration = Time;
      type Period = Time;
      type Frequency = Real(unit = "Hz");
      type AngularFrequency = Real(unit = "rad/s");
      type AngularVelocity = Real(unit = "rad/s");
      type AngularAcceleration = Real(unit = "rad/s2");
      type Velocity = Real(unit = "m/s");
      type VelocityOfSound = Velocity;
      type Acceleration = Real(unit = "m/s2");
      type DampingCoefficient = Real(unit = "s-1");
      type DecayConstant = Real(unit = "s-1");

      type Mass = Real(unit = "kg", min = 0);
      type Density = Real(unit = "kg/m3", min = 0);
      type RelativeDensity = Real(unit = "1", min = 0);
      type SpecificVolume = Real(unit = "m3/kg", min = 0);
      type LinearDensity = Real(unit = "kg/m", min = 0);
      type SurfaceDensity = Real(unit = "kg/m2", min = 0);
      type Momentum = Real(unit = "kg.m/s");
      type Impulse = Real(unit = "N.s");
      type AngularMomentum = Real(unit = "kg.m2/s");
      type MomentOfInertia = Real(unit = "kg.m2");
      type Inertia = MomentOfInertia;
      type Force = Real(unit = "N");
      type Weight = Force;
      type Torque = Real(unit = "N.m");
      type TranslationalSpringConstant = Real(unit = "N/m");
      type TranslationalDampingConstant = Real(unit = "N.s/m");
      type RotationalSpringConstant = Real(unit = "N.m/rad");
      type RotationalDampingConstant = Real(unit = "N.m.s/rad");
      type Pressure = Real(unit = "Pa");
      type AbsolutePressure = Pressure(min = 0, nominal = 1e5);
      type PressureDifference = Pressure;
      type PartialPressure = Pressure(min = 0);
      type BulkModulus = AbsolutePressure;
      type Stress = Real(unit = "Pa");
      type ShearStress = Stress;
      type ModulusOfElasticity = Stress;
      type Compressibility = Real(unit = "1/Pa");
      type IsothermalCompressibility = Compressibility;
      type CoefficientOfFriction = Real(unit = "1");
      type DynamicViscosity = Real(unit = "Pa.s", min = 0);
      type KinematicViscosity = Real(unit = "m2/s", min = 0);
      type SurfaceTension = Real(unit = "N/m");
      type Energy = Real(unit = "J");
      type Work = Energy;
      type PotentialEnergy = Energy;
      type KineticEnergy = Energy;
      type EnergyDensity = Real(unit = "J/m3");
      type Power = Real(unit = "W");
      type EnergyFlowRate = Power;
      type EnthalpyFlowRate = Power;
      type Efficiency = Real(unit = "1", min = 0);
      type MassFlowRate = Real(unit = "kg/s");
      type VolumeFlowRate = Real(unit = "m3/s");
      type MomentumFlux = Real(unit = "N");

      type ThermodynamicTemperature = Real(unit = "K", min = 0, start = 288.15, nominal = 300);
      type Temperature = ThermodynamicTemperature;
      type TemperatureDifference = Real(unit = "K");
      type TemperatureSlope = Real(unit = "K/s");
      type LinearTemperatureCoefficient = Real(unit = "1/K");
      type LinearExpansionCoefficient = Real(unit = "1/K");
      type CubicExpansionCoefficient = Real(unit = "1/K");
      type Heat = Energy;
      type HeatFlowRate = Power;
      type HeatFlux = Real(unit = "W/m2");
      type Irradiance = Real(unit = "W/m2");
      type ThermalConductivity = Real(unit = "W/(m.K)");
      type CoefficientOfHeatTransfer = Real(unit = "W/(m2.K)");
      type SurfaceCoefficientOfHeatTransfer = CoefficientOfHeatTransfer;
      type ThermalInsulance = Real(unit = "m2.K/W");
      type ThermalResistance = Real(unit = "K/W");
      type ThermalConductance = Real(unit = "W/K");
      type ThermalDiffusivity = Real(unit = "m2/s");
      type HeatCapacity = Real(unit = "J/K");
      type SpecificHeatCapacity = Real(unit = "J/(kg.K)");
      type SpecificHeatCapacityAtConstantPressure = SpecificHeatCapacity;
      type SpecificHeatCapacityAtConstantVolume = SpecificHeatCapacity;
      type RatioOfSpecificHeatCapacities = Real(unit = "1");
      type IsentropicExponent = Real(unit = "1");
      type Entropy = Real(unit = "J/K");
      type EntropyFlowRate = Real(unit = "J/(K.s)");
      type SpecificEntropy = Real(unit = "J/(kg.K)");
      type InternalEnergy = Energy;
      type Enthalpy = Energy;
      type GibbsFreeEnergy = Energy;
      type SpecificEnergy = Real(unit = "J/kg");
      type SpecificInternalEnergy = SpecificEnergy;
      type SpecificEnthalpy = SpecificEnergy;
      type Emissivity = Real(unit = "1");

      type AmountOfSubstance = Real(unit = "mol", min = 0);
      type MolarMass = Real(unit = "kg/mol", min = 0);
      type MolarVolume = Real(unit = "m3/mol", min = 0);
      type MolarDensity = Real(unit = "mol/m3");
      type MolarEnergy = Real(unit = "J/mol", nominal = 2e4);
      type MolarInternalEnergy = MolarEnergy;
      type MolarEnthalpy = MolarEnergy;
      type MolarHeatCapacity = Real(unit = "J/(mol.K)");
      type MolarEntropy = Real(unit = "J/(mol.K)");
      type MolarFlowRate = Real(unit = "mol/s");
      type MassConcentration = Real(unit = "kg/m3");
      type MassFraction = Real(unit = "1", min = 0, max = 1);
      type MoleFraction = Real(unit = "1", min = 0, max = 1);
      type Concentration = Real(unit = "mol/m3");
      type VolumeFraction = Real(unit = "1");
      type Molality = Real(unit = "mol/kg");
      type ChemicalPotential = Real(unit = "J/mol");
      type ActivityCoefficient = Real(unit = "1");
      type StoichiometricNumber = Real(unit = "1");
      type DiffusionCoefficient = Real(unit = "m2/s");
      type FaradayConstant = Real(unit = "C/mol");

      type ElectricCurrent = Real(unit = "A");
      type Current = ElectricCurrent;
      type CurrentDensity = Real(unit = "A/m2");
      type ElectricCharge = Real(unit = "C");
      type Charge = ElectricCharge;
      type ElectricPotential = Real(unit = "V");
      type Voltage = ElectricPotential;
      type Capacitance = Real(unit = "F", min = 0);
      type Inductance = Real(unit = "H");
      type MagneticFlux = Real(unit = "Wb");
      type MagneticFluxDensity = Real(unit = "T");
      type Resistance = Real(unit = "Ohm");
      type Resistivity = Real(unit = "Ohm.m");
      type Conductance = Real(unit = "S");
      type Conductivity = Real(unit = "S/m");
      type ElectricalTorqueConstant = Real(unit = "N.m/A");
      type ActivePower = Power;

      type ReynoldsNumber = Real(unit = "1");
      type NusseltNumber = Real(unit = "1");
      type PrandtlNumber = Real(unit = "1");
      type MachNumber = Real(unit = "1");
      type PerUnit = Real(unit = "1");
      type DimensionlessRatio = Real(unit = "1");
    end SI;

    package NonSI
      type Temperature_degC = Real(unit = "degC");
      type Temperature_degF = Real(unit = "degF");
      type Angle_deg = Real(unit = "deg");
      type AngularVelocity_rpm = Real(unit = "rev/min");
      type Velocity_kmh = Real(unit = "km/h");
      type Time_day = Real(unit = "d");
      type Time_hour = Real(unit = "h");
      type Time_minute = Real(unit = "min");
      type Volume_litre = Real(unit = "l");
      type Energy_kWh = Real(unit = "kW.h");
      type Pressure_bar = Real(unit = "bar");
    end NonSI;

    package Conversions
      function from_degC = Scaled(offset = 273.15);
      function to_degC = Scaled(offset = -273.15);
      function from_degF = Scaled(factor = 5/9, offset = 273.15 - 160/9);
      function to_degF = Scaled(factor = 1.8, offset = -459.67);
      function from_deg = Scaled(factor = Constants.pi/180);
      function to_deg = Scaled(factor = 180/Constants.pi);
      function from_rpm = Scaled(factor = Constants.pi/30);
      function to_rpm = Scaled(factor = 30/Constants.pi);
      function from_kmh = Scaled(factor = 1/3.6);
      function to_kmh = Scaled(factor = 3.6);
      function from_day = Scaled(factor = 86400);
      function to_day = Scaled(factor = 1/86400);
      function from_hour = Scaled(factor = 3600);
      function to_hour = Scaled(factor = 1/3600);
      function from_minute = Scaled(factor = 60);
      function to_minute = Scaled(factor = 1/60);
      function from_litre = Scaled(factor = 1e-3);
      function to_litre = Scaled(factor = 1e3);
      function from_kWh = Scaled(factor = 3.6e6);
      function to_kWh = Scaled(factor = 1/3.6e6);
      function from_bar = Scaled(factor = 1e5);
      function to_bar = Scaled(factor = 1e-5);

      function Scaled
        input Real u;
        output Real y = factor*u + offset;
      protected
        constant Real factor = 1, offset = 0;
      end Scaled;
    end Conversions;
  end Units;

  package SIunits "The units under their names before version 4"
    extends Units.SI;
    type Temp_K = Units.SI.Temperature;
    type Temp_C = Units.NonSI.Temperature_degC;
    package Conversions
      extends Units.Conversions;
      package NonSIunits = Units.NonSI;
    end Conversions;
  end SIunits;

  package Constants
    constant Real pi = 3.141592653589793, e = 2.718281828459045, gamma = 0.5772156649015329;
    constant Real D2R = pi/180, R2D = 180/pi;
    constant Real eps = 1e-15, small = 1e-60, inf = 1e60;
    constant Integer Integer_inf = 2147483647;
    constant Real c = 299792458, g_n = 9.80665, G = 6.6743e-11, T_zero = -273.15;
    constant Real q = 1.602176634e-19, h = 6.62607015e-34, k = 1.380649e-23, N_A = 6.02214076e23;
    constant Real F = q*N_A, R = k*N_A, sigma = 2*pi^5*k^4/(15*h^3*c^2);
    constant Real mu_0 = 1.25663706212e-6, epsilon_0 = 1/(mu_0*c^2);
  end Constants;

  package Math
    function sin input Real u; output Real y = .sin(u); end sin;
    function cos input Real u; output Real y = .cos(u); end cos;
    function tan input Real u; output Real y = .tan(u); end tan;
    function asin input Real u; output Real y = .asin(u); end asin;
    function acos input Real u; output Real y = .acos(u); end acos;
    function atan input Real u; output Real y = .atan(u); end atan;
    function atan2 input Real u1, u2; output Real y = .atan2(u1, u2); end atan2;
    function sinh input Real u; output Real y = .sinh(u); end sinh;
    function cosh input Real u; output Real y = .cosh(u); end cosh;
    function tanh input Real u; output Real y = .tanh(u); end tanh;
    function asinh input Real u; output Real y = .asinh(u); end asinh;
    function acosh input Real u; output Real y = .acosh(u); end acosh;
    function exp input Real u; output Real y = .exp(u); end exp;
    function log input Real u; output Real y = .log(u); end log;
    function log10 input Real u; output Real y = .log10(u); end log10;
    package Special
      function erf input Real u; output Real y = .erf(u); end erf;
    end Special;
  end Math;

  package Blocks
    package Interfaces
      connector RealInput = input Real;
      connector RealOutput = output Real;
      connector RealVectorInput = input Real;
      connector RealVectorOutput = output Real;
      connector BooleanInput = input Boolean;
      connector BooleanOutput = output Boolean;
      connector IntegerInput = input Integer;
      connector IntegerOutput = output Integer;
      partial block SO RealOutput y; end SO;
      partial block SISO RealInput u; RealOutput y; end SISO;
      partial block SI2SO RealInput u1, u2; RealOutput y; end SI2SO;
    end Interfaces;
    package Icons
      partial block Block end Block;
    end Icons;
  end Blocks;

  package Icons "Only pictures, so all are empty"
    partial class Information end Information;
    class Example = Information;
    class ExamplesPackage = Information;
    class Package = Information;
    class BasesPackage = Information;
    class VariantsPackage = Information;
    class InterfacesPackage = Information;
    class SourcesPackage = Information;
    class SensorsPackage = Information;
    class UtilitiesPackage = Information;
    class TypesPackage = Information;
    class FunctionsPackage = Information;
    class IconsPackage = Information;
    class InternalPackage = Information;
    class MaterialPropertiesPackage = Information;
    class RecordsPackage = Information;
    class MaterialProperty = Information;
    class Library = Information;
    class Library2 = Information;
    class Function = Information;
    class Record = Information;
    class RoundSensor = Information;
    class RectangularSensor = Information;
    class RotationalSensor = Information;
    class TranslationalSensor = Information;
    class UnderConstruction = Information;
    class ObsoleteModel = Information;
  end Icons;
end Modelica;
