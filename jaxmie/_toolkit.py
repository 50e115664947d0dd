"""What `inverse` needs of the model's insides, beside the public names.

It imports this module, `jaxmie._files` for the reader and `jaxmie._cli` for the commands, and no
other private one. These names are not public, so they may change together with `inverse`.
"""

from . import _axes as axes
from . import _html as html
from ._aerosol.attenuation import part_attenuation, prepare, total_attenuation
from ._aerosol.component import Model, components, median_radius, series_room, sizes_in, with_nodes
from ._aerosol.mistaken import Mistaken
from ._aerosol.models import material_of
from ._aerosol.parameters import (
    Parameter,
    find_parameters,
    matching_parameters,
    only_real,
    parameters_of,
    value_of,
    with_fields_for,
    with_values,
)
from ._batches import map_rows, outside_any_mesh
from ._checks import (
    FREQUENCY,
    NON_NEGATIVE,
    POSITIVE,
    Numbers,
    as_numbers,
    checked,
    joint_shape,
    known,
    numpy_for,
    require,
)
from ._compiling import Work
from ._declaration import Range, Situation
from ._extras import optional_module
from ._progress import progress_bar
from ._records import from_record, to_record
from ._suspicions import doubt_about, warn
from ._text import aligned, counted, printable, rounded, with_error
from ._threads import meanwhile, side_by_side
