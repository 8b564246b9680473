from ._tracker import Tracker as Tracker
from ._tracker import TrackRecord as TrackRecord
from ._tracker import track as track
