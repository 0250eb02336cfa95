"""Run with ROOT: writes TF1 and TF2 to formulas.root, and their values, as read back, to formulas.json.gz."""

import gzip
import json
import random
import sys
from pathlib import Path

import ROOT

LOW, HIGH = 0.125, 2.125
ONE_ARGUMENT = (
    "Sqrt Exp Log Log2 Log10 Floor Ceil Sin Cos Tan SinH CosH TanH ASin ACos ATan ASinH ACosH ATanH Erf Erfc Abs"
)
CONSTANTS = "Pi TwoPi PiOver2 PiOver4 InvPi DegToRad RadToDeg E Sqrt2 Ln10 LogE"
LISTED = {
    "TF1: operators": """
        1/2*x; x*1/2; 1./2*x; (1)/(2)+x; (4)/(2)+x; -7/2*x; x*(-7%3); x*(7%-3); (x>1)/2+x; (x>1?3:1)/2; (x>1?3:1.)/2
        x^2; -x^2; x^2^3; 2^-x; x**3; 2^3/3*x; (x+1)^(1/2); x^-1.5; 1e-1^x; [0]^x^[1]; sin(x)^2; x- -1; -x*-x; +x; 010*x
        0.4<x<1; 0<x<5; 1>x>0.5; x<1==x<0.5; (x<1)==(x<0.5); x>0.5&&x<1||x>2; x>0.5&&x<2&&x!=1; (x>0.5&&x<2)&&x!=1
        !x; !(x>1)*2; !x+1; (x>0.5)&(x<1); x>0.5&x<1; (x<0.5)|(x>1); (1<<3)*x; (-9>>1)*x; x<0.5?1:x<1?2:3
        x>0.5?x>1?1:2:3; 1+x>2?x:-x; 3000000000*x; x/3000000000; 1.5e3*x; .5*x; 5.*x; 0.75; 1/(-(x>5)*1.); 0x10*x
        pi*x; e^x; sqrt2*x; ln10*x; loge*x; eg*x; c/7*x; true/2+x; false+x; x[0]*2; [a]*x+[b]; [2]*x+[0]; x++x*x++1
    """,
    "TF1: shortcuts": """
        gaus; gausn; expo; landau; landaun; pol0; pol1; pol4; pol10; cheb0; cheb1; cheb3; cheb10; crystalball
        crystalballn; breitwigner; gaus(0)+pol1(3); expo(0)*gaus(2); gaus(x,[0],[1],[2]); pol2(1)+[0]
        [0]*exp(-pow([1]/x,[2])); [0]*exp(-([1]/x)^[2])+[3]*x; [0]*0.5*(1+TMath::Erf((x-[1])/(sqrt(2)*[2])))
    """,
    "TF1: functions": """
        sq(x); sq(3)/2*x; sign(x,1-x); sign(3,1-x)/2; TMath::Sign(1.,x-1); TMath::Sign(x>1,-1); abs(-3)/2*x
        fabs(-3)/2*x; min(x,1.); max(x,1.); min(3,5)/2*x; TMath::Min(x,1.); TMath::Max(3,5)/2*x; std::max(x,[0])
        min(sqrt(x-1),0.5); max(sqrt(x-1),0.5); TMath::Min(sqrt(x-1),0.5); TMath::Max(0.5,sqrt(x-1)); TMath::Power(x,3)
        TMath::Power(2,-1)*x; pow(2,3)/3*x; pow(x-1,0.5); atan2(x-1,-1.); TMath::ATan2(x-1,0); TMath::ATan2(1,x-1)
        hypot(x,2.); TMath::Hypot(x,2.); fmod(-x,0.3); fmin(x,1.); fmax(x,1.); copysign(x,1-x); cbrt(x); exp2(x)
        expm1(x); log1p(x); trunc(1-x); rint(x); round(x); round(-x); TMath::Nint(x); TMath::Nint(3*x)/2; floor(3*x)/2
        TMath::FloorNint(3*x)/2; TMath::CeilNint(3*x)/2; TMath::IsNaN(sqrt(x-1)); TMath::Finite(1/(x-1))
        std::isfinite(1/(x-1)); std::exp(x); TMath::Freq(3*x-3); TMath::Gaus(x); TMath::Gaus(x,1,0.3)
        TMath::Gaus(x,1,0)
        TMath::Gaus(x,1,-0.3,true); TMath::Landau(x); TMath::Landau(x,1,-1); TMath::Landau(x,2,0.25)
        TMath::Landau(x,0,0.1,1); TMath::Landau(x,0,0.004); TMath::BreitWigner(x); TMath::BreitWigner(x,1,0.3)
        ROOT::Math::normal_pdf(x,-0.5,1); ROOT::Math::gaussian_pdf(x); ROOT::Math::normal_cdf(x,0.2,1)
        ROOT::Math::gaussian_cdf(x); ROOT::Math::erf(x); ROOT::Math::erfc(x); ROOT::Math::landau_pdf(x,0.2,1)
        ROOT::Math::crystalball_function(x,-1,2,0.3,1); ROOT::Math::crystalball_pdf(x,1,2,0.3,1)
    """
    + ";".join(f"TMath::{name}(2*x-1.5);{name.lower()}(2*x-1.5)" for name in ONE_ARGUMENT.split())
    + f";x*({'+'.join(f'{weight}*TMath::{name}()' for weight, name in enumerate(CONSTANTS.split(), 1))})",
    "TF1: other functions": "TMath::BesselJ0(x); TMath::Gamma(x); x*k",
    "TF2: formulas": "x*y; x[0]-x[1]; x^2; xygaus; xyexpo; xylandau; bigaus; x>y?[0]:[1]*y;"
    "[0]*exp(-([1]/x)^2)*(1-y^2/9)",
}
WRITE_COMPILED = """
double turn_on(double *x, double *p) { return p[0] * (1 - exp(-3 * x[0])); }
void write_compiled() {
  TF1 pointer("pointer", turn_on, 0.125, 2.125, 1); pointer.SetParameter(0, 0.9); pointer.Write();
  TF1 step("step", [](double *x, double *) { return x[0] < 1 ? 0.5 : 0.8; }, 0.125, 2.125, 0);
  step.SetNpx(7); step.Write();
  TF2 surface("surface", [](double *x, double *) { return sin(x[0]) + x[0] * x[1] * x[1]; }, 0.125, 2.125, -1, 1, 0);
  surface.SetNpx(5); surface.SetNpy(8); surface.Write();
  TF1 text("text", "[](double *x, double *) { return x[0] / 2; }", 0.125, 2.125, 0); text.Write();
  TF1 sum("sum", "NSUM(gaus,expo)", 0.125, 2.125); sum.SetParameters(1, 1, 1, 0.3, -1); sum.Write();
  TF1 unit("unit", "expo", 0.125, 2.125); unit.SetParameters(1, -1); unit.SetNormalized(true); unit.Write();
  TF1 named("named", "[0]+[1]*x+[2]*x*x", 0.125, 2.125); named.SetParameters(0.5, 0.25, -0.125);
  named.SetParNames("top value", "#sigma", "p0"); named.Write();
  TF1 spaced("spaced", "2*named+[3]", 0.125, 2.125); spaced.Write();
  TF1 inner("inner", "[0]+[1]*x", 0.125, 2.125); inner.SetParameters(0.5, 0.25);
  TF1 nested("nested", "2*inner+[2]", 0.125, 2.125); nested.SetParameter(2, 0.4); nested.Write();
  inner.SetParNames("same", "same"); inner.Write("namesakes");
  TH1D points("points", "", 8, 0.125, 2.125); points.SetDirectory(nullptr);
  for (int bin = 1; bin <= 8; bin++) { points.SetBinContent(bin, 1 - 0.5 / bin); points.SetBinError(bin, 0.01); }
  points.Fit("pol2", "Q0"); points.GetFunction("pol2")->Write("fitted");
}
"""
COMPILED = {
    "TF1 and TF2: compiled code": ["pointer", "step", "surface"],
    "TF1: NSUM, SetNormalized, a lambda in a string": ["sum", "unit", "text"],
    "TF1: renamed, nested, fitted": ["named", "nested", "fitted", "spaced"],
}


def random_formula(rng: random.Random, depth: int) -> str:
    """Valid C++, in which brackets are left to chance. Only literals divide, so no whole number is divided by 0."""
    if depth == 0:
        return rng.choice(["x", "x", "x", "[0]", "[1]", "1", "2", "3", "7", "0.5", "1.25", "pi", "x^2", "2^x", "x**3"])
    a, b, c = (random_formula(rng, rng.randrange(depth)) for _ in range(3))
    comparison = rng.choice(["<", "<=", ">", ">=", "==", "!="])
    function = rng.choice(["sin", "tanh", "abs", "sq", "TMath::Erf", "TMath::Gaus", "atan"])
    forms = [f"{a}+{b}", f"{a}-{b}", f"{a}*{b}", f"({a})*({b})", f"{a}/2", f"({a})/3", f"({a})/x", f"(-{a})", f"(!{a})"]
    forms += [f"{a}{comparison}{b}", f"({a}{comparison}{b})", f"{a}&&{b}", f"{a}||{b}", f"({a}?({b}):({c}))"]
    return rng.choice([*forms, f"{function}({a})", f"({a})^2"])


def write(folder: Path, random_count: int) -> None:
    rng = random.Random(12)
    formulas = []
    for group, texts in LISTED.items():
        formulas += [(group, text.strip()) for text in texts.replace("\n", ";").split(";")]
    formulas += [("TF1: random formulas", f"x/8+{random_formula(rng, 5)}") for _ in range(random_count)]
    cases = []
    path = str(folder / "formulas.root")
    with ROOT.TFile(path, "recreate", "", 109):
        for number, (group, text) in enumerate(each for each in formulas if each[1]):
            name = f"f{number}"
            if group.startswith("TF2"):
                function = ROOT.TF2(name, text, LOW, HIGH, -1, 1)
            else:
                function = ROOT.TF1(name, text, LOW, HIGH)
            if not function.IsValid():
                print(f"ROOT does not compile {text}")
                continue
            for place in range(function.GetNpar()):
                function.SetParameter(place, rng.randrange(20, 95) / 100 + (text == "crystalballn"))
            function.Write()
            cases.append({"group": group, "name": name, "text": text})
        ROOT.gInterpreter.Declare(WRITE_COMPILED)
        ROOT.write_compiled()
    cases += [{"group": group, "name": name, "text": name} for group, names in COMPILED.items() for name in names]
    xs = [LOW, 0.5, 1.0, 1.5, 2.0, 2.12, *(round(rng.uniform(LOW, HIGH), 3) for _ in range(6))]
    ys = [round(rng.uniform(-1, 1), 3) for _ in xs]
    with ROOT.TFile(path) as file:
        for case in cases:
            function = file.Get(case["name"])
            case["values"] = [function.Eval(x, y) for x, y in zip(xs, ys, strict=True)]
    content = json.dumps({"x": xs, "y": ys, "cases": cases})
    (folder / "formulas.json.gz").write_bytes(gzip.compress(content.encode(), mtime=0))


if __name__ == "__main__":
    write(Path(sys.argv[1]), 25 if "--compact" in sys.argv else 1000)
