// Runs C++ work without the GIL, while Ctrl-C and progress reports still get through.
#pragma once

#include <pybind11/pybind11.h>

#include <exception>
#include <optional>

#include "jlfast/runtime.hpp"

namespace jlfast::bindings {

namespace py = pybind11;

// Signals reach only the main thread, so no other need take the GIL to look for them.
bool on_main_thread();

// While the interpreter shuts down, taking the GIL ends a daemon thread by unwinding its stack.
// That would abort the process inside a destructor, so the GIL is taken by plain calls, and this
// one parks the thread instead.
void reacquire_gil(PyThreadState* state);

// Takes the GIL for `work`, from within work that runs without it.
template <class Work>
void with_gil(PyThreadState* state, const Work& work) {
    reacquire_gil(state);
    std::exception_ptr error;
    try {
        work();
    } catch (const std::exception&) {
        error = std::current_exception();
    }
    PyEval_SaveThread();
    if (error) std::rethrow_exception(error);
}

class PythonMonitor final : public Monitor {
public:
    PythonMonitor(PyThreadState* state, py::handle progress) : state_(state), progress_(progress) {}
    void poll(double fraction_done) override;

private:
    PyThreadState* state_;
    py::handle progress_;
};

// `progress` is None, or is called with the fraction done.
template <class Work>
void run_released(const Work& work, py::handle progress = Py_None) {
    PyThreadState* state = PyEval_SaveThread();
    std::exception_ptr error;
    try {
        const PythonMonitor monitor(state, progress);
        work();
    } catch (const std::exception&) {
        error = std::current_exception();
    }
    reacquire_gil(state);
    if (error) std::rethrow_exception(error);
}

// As run_released, for work that has a result.
template <class Work>
auto released(const Work& work, py::handle progress = Py_None) {
    std::optional<decltype(work())> result;
    run_released([&] { result = work(); }, progress);
    return std::move(*result);  // NOLINT(bugprone-unchecked-optional-access)
}

}  // namespace jlfast::bindings
