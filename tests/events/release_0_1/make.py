"""How the files here were made. Run it in this folder with ROOT, and give it the command of effcorr 0.1.0.

misread.json lists the cases of fixtures/conformance/ttrees/plain_zlib.root where that version gave other values than
ROOT, beyond rounding, and those where it stopped with an error.
"""

import subprocess
import sys
from array import array

import ROOT

file = ROOT.TFile("angles.root", "recreate")
tree, angle = ROOT.TTree("events", ""), array("d", [0])
tree.Branch("plain", angle, "plain/d[0,8,12]")
tree.Branch("spelled", angle, "spelled/d[0,2pi,12]")
for entry in range(60):
    angle[0] = entry / 10 + 0.05
    tree.Fill()
    if entry == 29:
        tree.FlushBaskets()
tree.Write()
file.Close()
for name in ("plain", "spelled"):
    subprocess.run([*sys.argv[1:], "run", f"{name}.yaml", "--shard", "0/2", "-o", f"{name}.state"], check=True)
