from ._tracker import TrackRecord as TrackRecord
