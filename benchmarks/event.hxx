// One event of the benchmark's files with std::vector branches.
#pragma once
#include <vector>

struct Event {
  int refmult = 0;
  float vz = 0;
  std::vector<float> *pt = new std::vector<float>, *eta = new std::vector<float>, *dca = new std::vector<float>;
  std::vector<char> *charge = new std::vector<char>;
  std::vector<int> *nhits = new std::vector<int>;

  template <class Action> void eachBranch(Action act) {
    act("refmult", &refmult), act("vz", &vz), act("pt", &pt), act("eta", &eta), act("dca", &dca);
    act("charge", &charge), act("nhits", &nhits);
  }
};
