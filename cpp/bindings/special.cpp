#include "common.hpp"
#include "metrofit/special/distributions.hpp"

namespace metrofit::bindings {
namespace {

const Area kSpecial("special", [](py::module_& module) {
  module.def("gammq", py::vectorize(gammq));
  module.def("normal_cdf", py::vectorize(normal_cdf));
  module.def("t_cdf", py::vectorize(t_cdf));
  module.def("t_quantile", py::vectorize(t_quantile));
  module.def("chi2_quantile", py::vectorize(chi2_quantile));
  module.def("f_quantile", py::vectorize(f_quantile));
  module.def("f_tail", py::vectorize(f_tail));
  module.def("noncentral_f_cdf", py::vectorize(noncentral_f_cdf));
  module.def("t_noncentrality", py::vectorize(t_noncentrality));
});

}  // namespace
}  // namespace metrofit::bindings
