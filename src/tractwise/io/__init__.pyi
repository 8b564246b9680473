from ._classifiers import load_classifier as load_classifier
from ._experiments import load_experiment as load_experiment
from ._labeled import load_bundles as load_bundles
from ._odfs import load_response as load_response
from ._volume import RawLayout as RawLayout
