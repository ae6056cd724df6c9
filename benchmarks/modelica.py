"""Loading a chain of tanks from Modelica, beside rumoca's front end.

Run: python benchmarks/modelica.py
"""

import math
import tempfile
import time
from pathlib import Path

import rumoca

from plantc.models import load

SIZES = (200, 500, 1000, 2000)
PEER_SIZES = (200, 2000)

CONNECTED = """
connector Port Real p; flow Real q; end Port;
model Tank
  parameter Real A = 2, k = 0.4;
  Port inlet, outlet;
  Real h(start = 1, fixed = true, min = 0);
equation
  inlet.p = h;
  outlet.q = -k*sqrt(h);
  A*der(h) = inlet.q + outlet.q;
end Tank;
model Feed Port outlet; equation outlet.q = -0.5; end Feed;
model Drain Port inlet; equation inlet.p = 0; end Drain;
model Chain
  parameter Integer n = SIZE;
  Feed feed;
  Tank tank[n];
  Drain drain;
equation
  connect(feed.outlet, tank[1].inlet);
  for i in 1:n - 1 loop
    connect(tank[i].outlet, tank[i + 1].inlet);
  end for;
  connect(tank[n].outlet, drain.inlet);
end Chain;
"""
ARRAYS = """
model Chain
  parameter Integer n = SIZE;
  parameter Real A = 2, k = 0.4;
  Real h[n](each start = 1, each fixed = true, each min = 0), q[n];
equation
  q = k*sqrt(h);
  A*der(h[1]) = 0.5 - q[1];
  for i in 2:n loop
    A*der(h[i]) = q[i - 1] - q[i];
  end for;
end Chain;
"""


def ours(text: str, size: int) -> float:
    """CPU seconds from the file to equations that are sorted, solved and checked."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "Chain.mo")
        path.write_text(text.replace("SIZE", str(size)))
        begun = time.process_time()
        system = load(path).system()
        taken = time.process_time() - begun
    values = system.evaluate()
    first, *others = (values[f"der({name})"] for name in system.states)
    if len(others) != size - 1 or not math.isclose(first, (0.5 - 0.4) / 2) or any(others):
        raise SystemExit("plantc's rates are wrong.")
    return taken


def peers(text: str, size: int) -> float:
    """CPU seconds to rumoca's flat equations, which have yet to be solved or turned into CasADi."""
    begun = time.process_time()
    model = rumoca.Session().loads(text.replace("SIZE", str(size)), model="Chain")
    model.to_dict("dae")
    taken = time.process_time() - begun
    if sum(math.prod(state.dims) for state in model.states) != size:
        raise SystemExit("rumoca found other states.")
    return taken


def main() -> None:
    ours(ARRAYS, 2)  # imports
    print("| Chain of tanks | States | plantc, s | ms a state | rumoca, s | rumoca / plantc |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, text in (("Connected parts", CONNECTED), ("Arrays", ARRAYS)):
        for size in SIZES:
            taken = ours(text, size)
            peer = peers(text, size) if size in PEER_SIZES else None
            compared = f"{peer:.2f} | {peer / taken:.1f}" if peer else " | "
            print(f"| {name} | {size:,} | {taken:.2f} | {1000 * taken / size:.2f} | {compared} |", flush=True)


if __name__ == "__main__":
    main()
