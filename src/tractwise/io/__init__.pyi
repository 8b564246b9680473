from .images.odfs import load_response as load_response
from .images.volume import RawLayout as RawLayout
from .tables.experiments import load_experiment as load_experiment
from .tracts.classifiers import load_classifier as load_classifier
from .tracts.labeled import load_bundles as load_bundles
