import subprocess
import sys

SCRIPT = """
import sys
import edge_agent.service.agent
from edge_agent.models import special

assert not {"scipy.special", "scipy.linalg", "scipy.optimize", "scipy.stats", "pandas"} & set(sys.modules)
import scipy.special, scipy.stats

assert all(getattr(special, name) is getattr(scipy.special, name) for name in special.__all__)
assert scipy.stats.weibull_min(2).cdf(1) > 0.63
"""


def test_the_agent_loads_only_scipys_compiled_functions_and_scipy_still_works_after():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
