"""From a scanner's file to a picture: scan_to_picture.py SCAN PICTURE.png"""

import logging
import sys

import sysmat

logging.basicConfig(level=logging.INFO, format="%(message)s")
volume = sysmat.reconstruct(sys.argv[1], filter="shepp-logan")
sysmat.write(sys.argv[2], volume[len(volume) // 2])
