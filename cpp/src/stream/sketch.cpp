// The frame around every stored sketch: magic, version, kind, length, body and checksum.
#include "jlfast/sketch.hpp"

#include <fcntl.h>

#include "jlfast/counters.hpp"
#include "jlfast/frequent_items.hpp"
#include "jlfast/matrix_sketches.hpp"
#include "stream/bytes.hpp"
#include "stream/files.hpp"

namespace jlfast {
namespace {

constexpr std::string_view kMagic = "\x89JLFAST\n";
constexpr std::uint32_t kVersion = 1;
constexpr std::size_t kLengthOffset = 16;
constexpr std::size_t kHeaderSize = 24;
constexpr std::size_t kChecksumSize = 4;

// Checks all that the first bytes can tell, given how many there are in all. Returns the kind.
std::uint32_t read_header(std::string_view start, std::uint64_t size) {
    const std::string_view magic = start.substr(0, kMagic.size());
    require(!magic.empty(), "The data is empty, so it holds no jlfast sketch.");
    require(magic == kMagic.substr(0, magic.size()),
            "The data is not a jlfast sketch: it starts with other bytes.");
    require(start.size() >= kHeaderSize && size >= kHeaderSize + kChecksumSize,
            "The sketch is truncated: it has only ", size, " bytes.");
    ByteReader reader(start.substr(kMagic.size()));
    const auto version = reader.read<std::uint32_t>();
    require(version == kVersion, "The sketch has format version ", version,
            ", but this jlfast reads version ", kVersion, ". If a newer jlfast wrote it, upgrade.");
    const auto kind = reader.read<std::uint32_t>();
    const auto length = reader.read<std::uint64_t>();
    require(length == size, "The sketch is truncated or altered: it should have ", length,
            " bytes, but has ", size, ".");
    return kind;
}

std::unique_ptr<Sketch> read_body(SketchKind kind, ByteReader& reader) {
    if (kind == SketchKind::FrequentItems) return FrequentItems::read(reader);
    if (kind == SketchKind::MatrixSketch) return MatrixSketch::read(reader);
    if (kind == SketchKind::FrequentDirections) return FrequentDirections::read(reader);
    const auto dtype = reader.read<std::uint64_t>();
    require(dtype <= 1, "its dtype is unknown.");
    return dtype == 0 ? CounterTable<std::int64_t>::read(kind, reader)
                      : CounterTable<double>::read(kind, reader);
}

}  // namespace

const char* sketch_name(SketchKind kind) {
    constexpr std::array names{"CountSketch", "CountMin", "FrequentItems", "MatrixSketch",
                               "FrequentDirections"};
    return names.at(static_cast<std::size_t>(kind) - 1);
}

void Sketch::require_like(const Sketch& other) const {
    require(kind() == other.kind(), "A ", sketch_name(kind()), " cannot be combined with a ",
            sketch_name(other.kind()), ". Both must be of one kind.");
    const Parameters ours = parameters();
    const Parameters theirs = other.parameters();
    for (std::size_t i = 0; i < ours.size(); ++i) {
        require(ours[i] == theirs[i], "The sketches differ in their ", ours[i].first,
                ": this one has ", ours[i].second, " and the other ", theirs[i].second,
                ". Build both with the same arguments.");
    }
}

std::string Sketch::to_bytes() const {
    ByteWriter writer;
    writer.write_all(kMagic);
    writer.write(kVersion, static_cast<std::uint32_t>(kind()), std::uint64_t{0});
    write_body(writer);
    const std::uint64_t length = writer.bytes.size() + kChecksumSize;
    std::memcpy(&writer.bytes[kLengthOffset], &length, sizeof length);
    writer.write(crc32(writer.bytes));
    return std::move(writer.bytes);
}

void Sketch::save(const std::string& path) const { replace_file(path, to_bytes()); }

std::unique_ptr<Sketch> Sketch::from_bytes(std::string_view bytes) {
    const std::uint32_t kind = read_header(bytes, bytes.size());
    const std::string_view covered = bytes.substr(0, bytes.size() - kChecksumSize);
    require(crc32(covered) == ByteReader(bytes.substr(covered.size())).read<std::uint32_t>(),
            "The sketch has been altered: its checksum does not match. Restore it from a copy.");
    require(kind >= 1 && kind <= static_cast<std::uint32_t>(SketchKind::FrequentDirections),
            "The sketch is of kind ", kind,
            ", which is unknown. If a newer jlfast wrote it, upgrade.");
    try {
        ByteReader reader(covered.substr(kHeaderSize));
        auto sketch = read_body(static_cast<SketchKind>(kind), reader);
        require(reader.at_end(), "its contents are longer than its parameters say.");
        return sketch;
    } catch (const std::invalid_argument& fault) {
        refuse("The sketch is malformed: ", fault.what());
    }
}

std::unique_ptr<Sketch> Sketch::load(const std::string& path) {
    const File file(path, O_RDONLY);
    const std::uint64_t size = file.size();
    const std::string header = file.read(kHeaderSize);
    read_header(header, size);
    return from_bytes(file.read(size - kHeaderSize).insert(0, header));
}

}  // namespace jlfast
