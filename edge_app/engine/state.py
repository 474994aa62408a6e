"""What an estimator carries across a restart."""

from typing import Any

# Plain JSON values, with no NaN. It is stored, so a later release must still accept it.
State = dict[str, Any]
