"""All that serves earlier releases. `pbnb_core` imports it once, and nothing else does."""

import sys

from pbnb_core.common import versions
from pbnb_core.compat import old_audits, old_modules, old_pickles

sys.meta_path.insert(0, old_modules.OldModules())  # first, since an upgrade can leave old files behind
versions.upgrades.update(old_pickles.UPGRADES)
versions.earlier_meanings.append(old_pickles.with_fixed_epsilon)
versions.earlier_audits.append(old_audits.resume)
