"""Print an installed distribution's requirements at their lowest versions: python lowest.py NAME [EXTRA ...]"""

import sys
from importlib.metadata import requires

from packaging.requirements import Requirement

name, *extras = sys.argv[1:]
for requirement in map(Requirement, requires(name) or []):
    if not requirement.marker or any(requirement.marker.evaluate({"extra": extra}) for extra in extras):
        bounds = [clause.version for clause in requirement.specifier if clause.operator == ">="]
        if not bounds:
            sys.exit(f"{requirement.name} has no lower bound; give it one in setup.py")
        print(f"{requirement.name}=={bounds[0]}")
