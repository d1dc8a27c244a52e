#include "module.hpp"

#include <string>

#include "jlfast/runtime.hpp"

namespace {

using jlfast::Isa;

const char* set_isa_by_name(const std::string& name) {
    for (const Isa isa : jlfast::kAllIsas) {
        if (name == jlfast::isa_name(isa)) return jlfast::isa_name(jlfast::set_isa(isa));
    }
    throw pybind11::value_error("unknown instruction set: " + name);
}

}  // namespace

// By this symbol, threadpoolctl tells this library from others whose files are named _core.
extern "C" [[gnu::visibility("default")]] const char* jlfast_version() { return JLFAST_VERSION; }

PYBIND11_MODULE(_core, module) {
    module.attr("VERSION") = JLFAST_VERSION;
    module.attr("COMPILER") = JLFAST_COMPILER;
    module.attr("MAX_THREADS") = jlfast::kMaxThreads;
    module.def("best_isa", [] { return jlfast::isa_name(jlfast::best_isa()); });
    module.def("active_isa", [] { return jlfast::isa_name(jlfast::active_isa()); });
    module.def("set_isa", set_isa_by_name);
    module.def("num_threads", jlfast::num_threads);
    module.def("set_num_threads", jlfast::set_num_threads);
    module.def("process_thread_limit", jlfast::process_thread_limit);
    module.def("limit_own_threads", jlfast::limit_own_threads);
    jlfast::bindings::bind_arrays(module);
    jlfast::bindings::bind_hadamard(module);
    jlfast::bindings::bind_maps(module);
    jlfast::bindings::bind_pursuit(module);
    jlfast::bindings::bind_solvers(module);
    jlfast::bindings::bind_keys(module);
    jlfast::bindings::bind_sketches(module);
    jlfast::bindings::bind_plain_counts(module);
}
