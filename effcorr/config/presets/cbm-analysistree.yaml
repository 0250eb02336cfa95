# CBM's AnalysisTree. Made from the public class definitions (AnalysisTree 2, and CbmRoot's converters), and tried on
# toy files only. It makes no cuts. Units are GeV, cm and ns.

input:
  tree: rTree

define:
  # Fields are stored by place, and CbmRoot's versions differ. Set this to 1 if the file's Configuration lists
  # chi2_time and ndf_time for VtxTracks. Compare the places below with that list.
  time_fit: 0

  vx: RecEventHeader.vtx_pos_[0]
  vy: RecEventHeader.vtx_pos_[1]
  vz: RecEventHeader.vtx_pos_[2]
  multiplicity: "`RecEventHeader.AnalysisTree::Container.ints_`[0]"

  px: VtxTracks.channels_.px_
  py: VtxTracks.channels_.py_
  pz: VtxTracks.channels_.pz_
  pt: hypot(px, py)
  p: hypot(pt, pz)
  eta: asinh(pz / pt)
  phi: atan2(py, px)

  by_version(without, with_time): where(time_fit == 0, without, with_time)
  stored_charge: by_version(VtxTracks.channels_.ints_[:][1], VtxTracks.channels_.ints_[:][2])
  # NaN unless it is 1 or -1, so that a wrong time_fit stops the run.
  charge: where(abs(stored_charge) == 1, stored_charge, sqrt(-1 - sq(stored_charge)))
  hits: by_version(VtxTracks.channels_.ints_[:][2], VtxTracks.channels_.ints_[:][3])
  vertex_chi2: by_version(VtxTracks.channels_.floats_[:][1], VtxTracks.channels_.floats_[:][2])
  # CBM's field is not uniform, so there is no helix. The file has the track's offset at the z of the vertex.
  dca_x: by_version(VtxTracks.channels_.floats_[:][2], VtxTracks.channels_.floats_[:][3])
  dca_y: by_version(VtxTracks.channels_.floats_[:][3], VtxTracks.channels_.floats_[:][4])
  dca_xy: hypot(dca_x, dca_y)

  # These have a row for each track with a TOF hit. matched(pt) brings a track's value to those rows.
  matched(value): value[VtxTracks2TofHits.match_.first]
  of_hit(value): value[VtxTracks2TofHits.match_.second]
  m2: of_hit(TofHits.channels_.floats_[:][0])
  beta: of_hit(TofHits.channels_.floats_[:][1] / (29.9792458 * TofHits.channels_.floats_[:][2]))
