#include "stream/files.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <filesystem>
#include <random>
#include <system_error>

#include "runtime/require.hpp"

namespace jlfast {
namespace {

namespace fs = std::filesystem;

// Calls again after a signal.
template <class Call>
auto checked(const std::string& path, Call call) {
    for (;;) {
        const auto result = call();
        if (result >= 0) return result;
        if (errno != EINTR) throw std::system_error(errno, std::generic_category(), path);
    }
}

void require_no_null(const std::string& path) {
    require(path.find('\0') == std::string::npos, "The path holds a null byte.");
}

fs::path follow_links(fs::path path) {
    for (int links = 0; links < 40 && fs::is_symlink(path); ++links) {
        path = path.parent_path() / fs::read_symlink(path);
    }
    return path;
}

// As far as this user may: only root can give a file away, but others may keep its group.
void keep_owners(const File& file, const struct stat& old) {
    for (const uid_t user : {old.st_uid, static_cast<uid_t>(-1)}) {
        if (fchown(file.descriptor(), user, old.st_gid) == 0) return;
    }
}

}  // namespace

File::File(const std::string& path, int flags) : path_(path) {
    require_no_null(path);
    descriptor_ = checked(path, [&] { return open(path.c_str(), flags | O_CLOEXEC, 0666); });
}

File::~File() { close(descriptor_); }

std::uint64_t File::size() const {
    struct stat status{};
    checked(path_, [&] { return fstat(descriptor_, &status); });
    if (S_ISDIR(status.st_mode)) throw std::system_error(EISDIR, std::generic_category(), path_);
    require(S_ISREG(status.st_mode), path_,
            " is not a regular file. Read its bytes, and pass them to from_bytes.");
    return status.st_size;
}

std::string File::read(std::uint64_t size) const {
    std::string bytes(size, '\0');
    for (std::uint64_t done = 0; done < size;) {
        const auto count =
            checked(path_, [&] { return ::read(descriptor_, &bytes[done], size - done); });
        if (count == 0) return bytes.erase(done);
        done += count;
    }
    return bytes;
}

void File::write(std::string_view bytes) const {
    while (!bytes.empty()) {
        bytes.remove_prefix(
            checked(path_, [&] { return ::write(descriptor_, bytes.data(), bytes.size()); }));
    }
}

void replace_file(const std::string& path, std::string_view bytes) {
    require_no_null(path);
    const fs::path target = follow_links(path);
    struct stat old{};
    const bool exists = stat(target.c_str(), &old) == 0;
    if (exists && S_ISDIR(old.st_mode))
        throw std::system_error(EISDIR, std::generic_category(), path);
    require(!exists || S_ISREG(old.st_mode), path,
            " is not a regular file, and would be replaced by one. Write the sketch's bytes to it "
            "instead.");

    const fs::path folder = target.has_parent_path() ? target.parent_path() : ".";
    std::random_device entropy;
    const fs::path temporary =
        folder / (".jlfast-" + std::to_string(entropy()) + std::to_string(entropy()) + ".tmp");
    const File file(temporary, O_WRONLY | O_CREAT | O_EXCL);
    try {
        if (exists) {
            keep_owners(file, old);
            checked(path, [&] { return fchmod(file.descriptor(), old.st_mode & 0777); });
        }
        file.write(bytes);
        checked(path, [&] { return fsync(file.descriptor()); });
        checked(path, [&] { return rename(temporary.c_str(), target.c_str()); });
    } catch (const std::exception&) {
        unlink(temporary.c_str());
        throw;
    }
    // This makes the rename outlast a power cut. Some file systems refuse, and the save stands.
    const int directory = open(folder.c_str(), O_RDONLY | O_CLOEXEC);
    if (directory < 0) return;
    fsync(directory);
    close(directory);
}

}  // namespace jlfast
