#include "metrofit/curve/callback.hpp"

namespace metrofit {

CurveCallback::~CurveCallback() = default;

}  // namespace metrofit
