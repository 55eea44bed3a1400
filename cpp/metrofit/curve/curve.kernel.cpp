#include "metrofit/curve/curve.hpp"

#include "metrofit/curve/callback_curve.hpp"
#include "metrofit/curve/formula_curve.hpp"
#include "metrofit/curve/polynomial.hpp"
#include "metrofit/curve/spline_curve.hpp"

namespace metrofit::METROFIT_ISA {

OwnedCurve::OwnedCurve(const Model& model)
    : curve_(model.kind == ModelKind::polynomial ? new_polynomial_curve(model)
             : model.kind == ModelKind::spline   ? new_spline_curve(model)
             : model.kind == ModelKind::formula  ? new_formula_curve(model)
                                                 : new_callback_curve(model)) {}

}  // namespace metrofit::METROFIT_ISA
