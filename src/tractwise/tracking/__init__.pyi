from .tracker import TrackRecord as TrackRecord
