// Instruction sets, threads, new memory and the watching of long calls.
#pragma once

#include <cstddef>
#include <cstdint>

namespace jlfast {

/// Instruction sets, weakest first. The baseline is SSE2 on x86-64 and NEON on aarch64.
enum class Isa : std::uint8_t { Baseline, Avx2, Avx512 };

/// All of them, in that order.
inline constexpr Isa kAllIsas[] = {Isa::Baseline, Isa::Avx2, Isa::Avx512};

/// "baseline", "avx2" or "avx512".
const char* isa_name(Isa isa);

/// The best instruction set that this build, the CPU and the operating system all support.
Isa best_isa();

/// The instruction set in use: `best_isa()`, capped by JLFAST_ISA or by `set_isa`.
/// Throws std::invalid_argument if JLFAST_ISA holds an unknown name.
Isa active_isa();

/// Caps the instruction set, and returns the one now in use. Call it while no work runs.
Isa set_isa(Isa cap);

/// The highest limit on threads.
inline constexpr int kMaxThreads = 1024;

/// The most threads that a call from this thread uses. It starts as JLFAST_NUM_THREADS, else
/// OMP_NUM_THREADS, else the number of CPUs that the affinity mask and the cgroup quota allow.
int num_threads();

/// Sets the thread limit for the whole process, from 1 to `kMaxThreads`.
void set_num_threads(int count);

/// What `set_num_threads` set, or the default, whatever this thread's own limit.
int process_thread_limit();

/// Limits the calls that this thread makes, and no others, as a task in another pool should.
/// Returns the limit before, which at first is `kMaxThreads`.
int limit_own_threads(int count);

/// Has the system give pages to newly allocated memory, and leaves its bytes as they are. Kernels
/// fetch their output ahead, which is slow where it has no pages yet. Memory that shows signs of
/// earlier use is left alone. Not for a mapped file.
void prepare_output(void* memory, std::ptrdiff_t bytes);

/// The same for an input that is a mapped file. It maps the pages that the system has in memory,
/// and stops at the first few megabytes that must come from the disk.
void prepare_input(const void* memory, std::ptrdiff_t bytes);

/// Watches the calls that its thread makes while it exists.
class Monitor {
public:
    Monitor();
    virtual ~Monitor();
    Monitor(const Monitor&) = delete;
    Monitor& operator=(const Monitor&) = delete;
    Monitor(Monitor&&) = delete;
    Monitor& operator=(Monitor&&) = delete;

    /// Called on the watched thread about twenty times a second during a long call, with an
    /// estimate of the share of the work that is done. An exception thrown here cancels the
    /// call and leaves its output partly written. It must derive from std::exception. Calls made
    /// from here are not watched.
    virtual void poll(double fraction_done) = 0;

private:
    Monitor* outer_;
};

}  // namespace jlfast
