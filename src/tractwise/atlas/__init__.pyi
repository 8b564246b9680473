from ._building import build_atlas as build_atlas
from ._bundle_fit import BundleFit as BundleFit
from ._fitting import fit_bundles as fit_bundles
from ._labeling import Labeler as Labeler
