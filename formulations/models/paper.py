from lotwise.formulations.models.single_site import retailer_block as retailer_block
from lotwise.formulations.models.two_echelon import warehouse_block as warehouse_block
