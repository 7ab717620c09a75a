"""The method ``"sized"``: a frame of members with their own widths, and the solid that is cut around it.

The names here are all that the rest of the package may import from it.
"""

from om_cwrom.plane.sizing.blanks.filling import inside_blank
from om_cwrom.plane.sizing.components.modes import FrameBuckling, FrameFrequency
from om_cwrom.plane.sizing.components.responses import FrameDisplacement
from om_cwrom.plane.sizing.designs.inspection import SizedInspection
from om_cwrom.plane.sizing.designs.stored import SIZED_RULES, is_sized
from om_cwrom.plane.sizing.designs.writer import SizedWriter
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.method.sized import Sized, extract_frame, method_for
from om_cwrom.plane.sizing.method.stages import restored_part
from om_cwrom.plane.sizing.model.group import SizingGroup
from om_cwrom.plane.sizing.solids.conformity import solid_breaches
from om_cwrom.plane.sizing.solids.solid import SizedPart
