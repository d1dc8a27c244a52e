// Reading and atomically replacing files. Failures throw std::system_error.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace jlfast {

class File {
public:
    File(const std::string& path, int flags);
    ~File();
    File(const File&) = delete;
    File& operator=(const File&) = delete;
    File(File&&) = delete;
    File& operator=(File&&) = delete;

    [[nodiscard]] int descriptor() const { return descriptor_; }
    // Only a regular file has one.
    [[nodiscard]] std::uint64_t size() const;

    // The next `size` bytes, or fewer if the file ends.
    [[nodiscard]] std::string read(std::uint64_t size) const;
    void write(std::string_view bytes) const;

private:
    std::string path_;
    int descriptor_;
};

// Writes a new file beside the old, flushes it, and renames it. Links are followed, and the old
// file's permissions are kept, with its owner and group if that is allowed.
void replace_file(const std::string& path, std::string_view bytes);

}  // namespace jlfast
