// What all streaming sketches share: comparing, storing and loading.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "jlfast/array_view.hpp"

namespace jlfast {

class ByteWriter;

/// The numbers that the stored format gives the kinds.
enum class SketchKind : std::uint8_t {
    CountSketch = 1,
    CountMin,
    FrequentItems,
    MatrixSketch,
    FrequentDirections,
};

/// The class's name.
const char* sketch_name(SketchKind kind);

/// A summary of a stream, in memory that does not grow with the stream.
///
/// Any number of threads may use one sketch. A call that throws leaves it as it was: bad
/// arguments throw std::invalid_argument, and a count that would not fit std::overflow_error.
class Sketch {
public:
    virtual ~Sketch() = default;
    Sketch(const Sketch&) = delete;
    Sketch& operator=(const Sketch&) = delete;
    Sketch(Sketch&&) = delete;
    Sketch& operator=(Sketch&&) = delete;

    /// Which class this is.
    [[nodiscard]] virtual SketchKind kind() const = 0;

    /// The names and values of all that two sketches must share in order to merge.
    using Parameters = std::vector<std::pair<std::string, std::string>>;
    [[nodiscard]] virtual Parameters parameters() const = 0;

    /// The sketch in the format of docs/streams.md, which Python reads too.
    [[nodiscard]] std::string to_bytes() const;

    /// Replaces the file in one step: if the process dies or the disk fills, the old one stays.
    /// Throws std::system_error if it cannot.
    void save(const std::string& path) const;

    /// Throws std::invalid_argument for bytes that are cut short, altered, foreign or newer.
    /// Use `kind` and dynamic_cast to get the sketch's own class.
    static std::unique_ptr<Sketch> from_bytes(std::string_view bytes);

    /// As `from_bytes`, for a file. Throws std::system_error if it cannot be read.
    static std::unique_ptr<Sketch> load(const std::string& path);

protected:
    Sketch() = default;

    /// Throws, naming both values, unless `other` has the same kind and parameters.
    void require_like(const Sketch& other) const;

private:
    virtual void write_body(ByteWriter& writer) const = 0;
};

}  // namespace jlfast
