"""Files written by real ROOT, and the comparison of what effcorr reads from them with what ROOT reads."""
