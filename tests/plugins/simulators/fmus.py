"""Builds the FMU of two_lags.c."""

import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest

fmpy = pytest.importorskip("fmpy")

AS_STATE_SPACE = {
    "A": [[-1 / 2, 0], [0, -1 / 5]],
    "B": [[3 / 2, 1.5 / 2], [1.5 / 5, 3 / 5]],
    "C": [[1, 0], [0, 1]],
    "continuous": True,
    "dt": 0.5,
    "u_min": -2,
    "u_max": 4,
}
"""The same model, with a gain of 3."""

FMI_2 = """\
<fmiModelDescription fmiVersion="2.0" modelName="two_lags" guid="1">
  <{kind} modelIdentifier="two_lags" canHandleVariableCommunicationStepSize="{variable}"/>
  <TypeDefinitions>
    <SimpleType name="Valve"><Real unit="V" min="-2" max="4"/></SimpleType>
    <SimpleType name="Sense"><Enumeration>
      <Item name="up" value="1"/><Item name="down" value="2"/></Enumeration></SimpleType>
  </TypeDefinitions>
  <DefaultExperiment stepSize="0.5"/>
  <ModelVariables>
    <ScalarVariable name="u[1]" valueReference="0" causality="input">
      <Real declaredType="Valve" start="0"/></ScalarVariable>
    <ScalarVariable name="u[2]" valueReference="1" causality="input">
      <Real declaredType="Valve" start="0"/></ScalarVariable>
    <ScalarVariable name="y[1]" valueReference="2" causality="output">
      <Real unit="m"/></ScalarVariable>
    <ScalarVariable name="y[2]" valueReference="3" causality="output">
      <Real unit="m"/></ScalarVariable>
    <ScalarVariable name="gain" valueReference="4" causality="parameter" variability="fixed">
      <Real start="1" min="0"/></ScalarVariable>
    <ScalarVariable name="most" valueReference="5" causality="parameter" variability="fixed">
      <Real start="1e9"/></ScalarVariable>
    <ScalarVariable name="load" valueReference="7" causality="parameter" variability="fixed">
      <Real start="0"/></ScalarVariable>
    <ScalarVariable name="action" valueReference="8" causality="parameter" variability="fixed">
      <Enumeration declaredType="Sense" start="1"/></ScalarVariable>
    <ScalarVariable name="trend" valueReference="9" causality="{trend}" variability="discrete">
      <Enumeration declaredType="Sense"/></ScalarVariable>
    <ScalarVariable name="pumps" valueReference="10" causality="parameter" variability="fixed">
      <Integer start="1"/></ScalarVariable>
    <ScalarVariable name="tank.level[1]" valueReference="2" causality="output">
      <Real unit="m"/></ScalarVariable>
  </ModelVariables>
  <ModelStructure/>
</fmiModelDescription>
"""
FMI_3 = """\
<fmiModelDescription fmiVersion="3.0" modelName="two_lags" instantiationToken="1">
  <{kind} modelIdentifier="two_lags" canHandleVariableCommunicationStepSize="{variable}"
    {internal}/>
  <TypeDefinitions>
    <EnumerationType name="Sense">
      <Item name="up" value="1"/><Item name="down" value="2"/></EnumerationType>
  </TypeDefinitions>
  <DefaultExperiment stepSize="0.5"/>
  <ModelVariables>
    <Float64 name="u" valueReference="0" causality="input" unit="V" min="-2" max="4" start="0 0">
      <Dimension start="2"/><Alias name="tank.valve"/></Float64>
    <Float64 name="y" valueReference="2" causality="output" unit="m">
      <Dimension start="2"/><Alias name="tank.level"/></Float64>
    <Float64 name="gain" valueReference="4" causality="parameter" variability="fixed" start="1"
      min="0"><Alias name="tank.gain"/></Float64>
    <Float64 name="most" valueReference="5" causality="parameter" variability="fixed" start="1e9"/>
    <Float64 name="time" valueReference="6" causality="independent"/>
    <Float64 name="load" valueReference="7" causality="parameter" start="0"/>
    <Enumeration name="action" valueReference="8" causality="parameter" declaredType="Sense"
      start="1"/>
    <Enumeration name="trend" valueReference="9" causality="{trend}" declaredType="Sense"/>
    <UInt8 name="pumps" valueReference="10" causality="parameter" start="1"/>
    <UInt16 name="stages" valueReference="11" causality="parameter" start="2" min="2" max="5"/>
  </ModelVariables>
  <ModelStructure/>
</fmiModelDescription>
"""


def build(
    folder,
    version=2,
    kind="CoSimulation",
    platform=None,
    variable=True,
    euler=False,
    internal=0,
    trend="local",
):
    """Returns the FMU's path. Its instances are noted in events.txt beside it."""
    if not (compiler := shutil.which("cc")):
        pytest.skip("There is no C compiler.")
    library, source = folder / "two_lags.so", Path(__file__).with_name("two_lags.c")
    defined = [f"-DFMI={version}", f'-DEVENTS="{folder / "events.txt"}"']
    defined += [f"-DEULER={euler:d}", f"-DINTERNAL={internal}"]
    # The standard has an FMU export every function. Those that it does not need report an error.
    header = (Path(fmpy.__file__).parent / f"c-code/fmi{version}Functions.h").read_text()
    names = set(re.findall(r"FullName\((fmi\w+)\)", header))
    unused = [name for name in sorted(names) if f"{name}(" not in source.read_text()]
    (rest := folder / "rest.c").write_text("".join(f"int {k}() {{ return 3; }}\n" for k in unused))
    arguments = ["-shared", "-fPIC", *defined, source, rest, "-o", library, "-lm"]
    subprocess.run([compiler, *arguments], check=True)
    platform = platform or (fmpy.platform if version == 2 else fmpy.platform_tuple)
    description = (FMI_2 if version == 2 else FMI_3).format(
        kind=kind,
        variable=str(variable).lower(),
        trend=trend,
        internal=f'fixedInternalStepSize="{internal}"' if internal else "",
    )
    with zipfile.ZipFile(folder / "two_lags.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", description)
        archive.write(library, f"binaries/{platform}/two_lags{fmpy.sharedLibraryExtension}")
    return str(folder / "two_lags.fmu")


def instances(path):
    """Returns how many were made, and how many of them are still alive."""
    events = Path(path).with_name("events.txt").read_text().split()
    return events.count("made"), events.count("made") - events.count("freed")
