from ._fields import load_field as load_field
from ._images import load_image as load_image
from ._images import load_region as load_region
from ._save import save as save
from ._scans import load_scan as load_scan
from ._tractograms import load_tractogram as load_tractogram
from ._volume import RawLayout as RawLayout
