// The steps of basis pursuit. All but the projected one change their vectors in place.
#include "jlfast/pursuit.hpp"

#include "module.hpp"
#include "released.hpp"
#include "views.hpp"

namespace jlfast::bindings {
namespace {

double* doubles_of(py::handle vector, Index count) {
    const MutableArrayView view = mutable_view_of(vector);
    if (view.dtype != DType::Float64 || view.ndim != 1 || view.shape[0] != count ||
        !is_plain_array(vector)) {
        throw py::value_error("expected a contiguous float64 vector of matching length");
    }
    return static_cast<double*>(view.mutable_data());
}

void shrink(int signal, double step, py::handle x, py::handle work) {
    const auto count = static_cast<Index>(py::len(x));
    run_released([&, own = doubles_of(x, count), other = doubles_of(work, count)] {
        shrink_step(static_cast<Signal>(signal), step, count, own, other);
    });
}

py::tuple project(int signal, py::handle u, py::handle slope, py::handle weights, double step,
                  double radius, double level) {
    const auto count = static_cast<Index>(py::len(u));
    const BallStep ball{static_cast<Signal>(signal),
                        count,
                        doubles_of(u, count),
                        doubles_of(slope, count),
                        doubles_of(weights, count),
                        step,
                        radius,
                        level};
    py::array_t<double> moved(count);
    py::array_t<double> weighted(count);
    const BallMove move = released([&, to = moved.mutable_data(), times = weighted.mutable_data()] {
        return ball_step(ball, to, times);
    });
    return py::make_tuple(moved, weighted, move.level, move.norm, move.squared_length,
                          move.support);
}

void steps(const Map& map, int signal, py::handle b, double sigma, double squared_norm, double step,
           Index count, py::handle x, py::handle y) {
    const Index parts = static_cast<Signal>(signal) == Signal::Complex ? 2 : 1;
    const Pursuit problem{static_cast<Signal>(signal), doubles_of(b, parts * map.rows()), sigma,
                          squared_norm, step};
    run_released(
        [&, primal = doubles_of(x, parts * map.cols()), dual = doubles_of(y, parts * map.rows())] {
            pursuit_steps(map, problem, count, primal, dual);
        });
}

}  // namespace

void bind_pursuit(py::module_& module) {
    module.def("shrink_step", shrink);
    module.def("ball_step", project);
    module.def("pursuit_steps", steps);
}

}  // namespace jlfast::bindings
