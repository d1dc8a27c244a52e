// Keys from and to Python.
#pragma once

#include <pybind11/pybind11.h>

#include "jlfast/keys.hpp"

namespace jlfast::bindings {

// `keys` is a KeyList or a vector of integers.
Keys keys_of(pybind11::handle keys);

// Whether `object` is exactly an int, a str or bytes, or a NumPy integer.
bool is_plain_key(pybind11::handle object);

// Its bytes lie in `key` itself, or else in `room`.
Key lone_key(pybind11::handle key, KeyList& room);

KeyList listed_keys(pybind11::handle list);

pybind11::object to_python(Key key);

}  // namespace jlfast::bindings
