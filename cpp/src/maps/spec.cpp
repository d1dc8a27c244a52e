// The table of the kinds: from a map to its description, and back.
#include <array>

#include "jlfast/maps.hpp"
#include "maps/kind.hpp"
#include "runtime/require.hpp"

namespace jlfast {
namespace {

template <class Kind>
Map without_option(const MapSpec& spec) {
    return Kind(spec.k, spec.d, spec.seed);
}

template <class Kind, class Option>
Map with_option(const MapSpec& spec) {
    constexpr double limit = sizeof(Option) == 4 ? 0x1p30 : 0x1p62;
    require(!std::is_integral_v<Option> || (spec.option >= 0 && spec.option <= limit),
            option_name(spec.family), " cannot be ", spec.option, ".");
    return Kind(spec.k, spec.d, spec.seed, static_cast<Option>(spec.option));
}

struct Family {
    const char* name;
    const char* option;
    Map (*build)(const MapSpec&);
};

// In the order of MapFamily.
constexpr std::array kFamilies{
    Family{"SRHT", "rounds", with_option<SRHT, int>},
    Family{"Gaussian", "", without_option<Gaussian>},
    Family{"Rademacher", "", without_option<Rademacher>},
    Family{"Achlioptas", "", without_option<Achlioptas>},
    Family{"SparseSign", "nnz", with_option<SparseSign, Index>},
    Family{"FJLT", "density", with_option<FJLT, double>},
};

const Family& row_of(MapFamily family) {
    require(is_family(static_cast<Index>(family)), "The kind of map is unknown.");
    return kFamilies[static_cast<std::size_t>(family) - 1];
}

}  // namespace

bool is_family(Index number) { return number >= 1 && number <= Index{kFamilies.size()}; }

const char* family_name(MapFamily family) { return row_of(family).name; }

const char* option_name(MapFamily family) { return row_of(family).option; }

MapSpec Map::spec() const {
    return {kind_->family(), rows(),        kind_->d(),           seed(),
            option_,         first_column_, first_column_ + cols_};
}

Map Map::from_spec(const MapSpec& spec) {
    return row_of(spec.family).build(spec).columns(spec.first_column, spec.end_column);
}

}  // namespace jlfast
