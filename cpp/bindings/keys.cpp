#include "keys.hpp"

#include <cstring>
#include <optional>

#include "module.hpp"
#include "released.hpp"
#include "views.hpp"

namespace jlfast::bindings {
namespace {

// One long key pads all the others, so zeros are passed over a word at a time.
Index size_without_padding(const char* item, Index size) {
    for (std::uint64_t word = 0; size >= 8; size -= 8) {
        std::memcpy(&word, item + size - 8, 8);
        if (word != 0) return size - __builtin_clzll(word) / 8;
    }
    while (size > 0 && item[size - 1] == 0) --size;
    return size;
}

// Builds a KeyList. Errors count positions from `first_position`.
struct KeyCollector {
    KeyList list;
    Index first_position;
    std::string encoded;

    [[nodiscard]] std::string next_name() const {
        return "keys[" + std::to_string(first_position + list.size()) + "]";
    }

    [[noreturn]] void refuse_surrogate() const {
        throw py::value_error(next_name() +
                              " holds a character that has no UTF-8 form. Encode it to bytes.");
    }

    void add_integer(py::handle number) {
        int overflow = 0;
        const long long value = PyLong_AsLongLongAndOverflow(number.ptr(), &overflow);
        if (overflow == 0) return list.add(value);
        const unsigned long long large = PyLong_AsUnsignedLongLong(number.ptr());
        if (PyErr_Occurred() == nullptr) return list.add(large);
        PyErr_Clear();
        throw py::value_error(next_name() +
                              " is outside -2**63 to 2**64 - 1. Pass it as bytes or str.");
    }

    [[gnu::always_inline]] void add_text(PyObject* text) {
        if (PyUnicode_IS_COMPACT_ASCII(text)) {
            const auto size = static_cast<std::size_t>(PyUnicode_GET_LENGTH(text));
            const auto* data = static_cast<const char*>(PyUnicode_DATA(text));
            if (size == 0 || size > 8) return list.add({{data, size}, KeyType::Text});
            // The object's header lies just before the text, so one load serves every short size.
            std::uint64_t ending = 0;
            std::memcpy(&ending, data + size - 8, 8);
            return list.add_short(ending >> (64 - 8 * size), size, KeyType::Text);
        }
        add_wide_text(text);
    }

    // Asking Python for the UTF-8 form would leave a copy of it in the caller's string.
    void add_wide_text(PyObject* text) {
        const Index count = PyUnicode_GetLength(text);
        if (count < 0) throw py::error_already_set();
        const auto* data = static_cast<const char*>(PyUnicode_DATA(text));
        const int size = PyUnicode_KIND(text);
        if (size == 1) return add_code_points<std::uint8_t>(data, count);
        if (size == 2) return add_code_points<std::uint16_t>(data, count);
        add_code_points<std::uint32_t>(data, count);
    }

    void add_other(PyObject* item) {
        if (PyLong_CheckExact(item)) return add_integer(item);
        if (PyBytes_Check(item))
            return list.add(std::string_view(PyBytes_AS_STRING(item), PyBytes_GET_SIZE(item)));
        const auto held = py::reinterpret_borrow<py::object>(item);
        if (PyByteArray_Check(item)) return list.add(held.cast<std::string_view>());
        if (!PyBool_Check(item) && PyIndex_Check(item) != 0 && !py::isinstance<py::array>(held)) {
            const auto number = py::reinterpret_steal<py::object>(PyNumber_Index(item));
            if (number) return add_integer(number);
            PyErr_Clear();
        }
        throw py::type_error(
            next_name() + " is " + std::string(py::repr(held)).substr(0, 200) + ", of type " +
            Py_TYPE(item)->tp_name +
            ", but a key must be an int, a str or bytes. Drop missing values, and convert others.");
    }

    [[gnu::always_inline]] void add_object(PyObject* item) {
        PyUnicode_Check(item) ? add_text(item) : add_other(item);
    }

    // The items are found afresh each time, since an item's __index__ could change them.
    template <class Size, class Item>
    void add_each(Size size, Item item) {
        list.reserve(list.size() + size());
        for (Index i = 0; i < size(); ++i) {
            if (i + 16 < size()) {
                const auto* upcoming = reinterpret_cast<const char*>(item(i + 16));
                __builtin_prefetch(upcoming);
                __builtin_prefetch(upcoming + sizeof(PyASCIIObject));
            }
            add_object(item(i));
            if (i % 65536 == 65535 && PyErr_CheckSignals() != 0) throw py::error_already_set();
        }
    }

    void add_objects(py::handle items) {
        const auto held = py::reinterpret_steal<py::object>(
            PySequence_Fast(items.ptr(), "keys must be iterable."));
        if (!held) throw py::error_already_set();
        PyObject* source = held.ptr();
        add_each([=] { return PySequence_Fast_GET_SIZE(source); },
                 [=](Index i) { return PySequence_Fast_GET_ITEM(source, i); });
    }

    // A vector of NumPy's object type. The caller's view of it is its own, so it keeps its shape.
    void add_object_array(const py::array& array) {
        const auto* data = static_cast<const char*>(array.data());
        const Index stride = array.strides(0);
        add_each([size = array.shape(0)] { return size; },
                 [=](Index i) {
                     void* item = nullptr;
                     std::memcpy(static_cast<void*>(&item), data + i * stride, sizeof item);
                     return item != nullptr ? static_cast<PyObject*>(item) : Py_None;
                 });
    }

    // The keys at these positions among the categories.
    void add_coded(const KeyCollector& categories, const py::array& codes) {
        const Keys positions(view_of(codes));
        const auto count = static_cast<std::uint64_t>(categories.list.size());
        run_released([&] {
            list.reserve(list.size() + positions.size());
            for (Index i = 0; i < positions.size(); ++i) {
                const std::uint64_t code = positions[i].bits;
                if (code >= count) throw py::value_error(next_name() + " has a corrupt code.");
                list.add(categories.list[static_cast<Index>(code)]);
            }
        });
    }

    template <class Unit>
    void add_code_points(const char* data, Index count) {
        if (static_cast<Index>(encoded.size()) < 4 * count) encoded.resize(4 * count);
        char* const first = encoded.data();
        char* next = first;
        for (Index i = 0; i < count; ++i) {
            Unit unit = 0;
            std::memcpy(&unit, data + i * sizeof unit, sizeof unit);
            const std::uint32_t point = unit;
            if (point < 0x80) {
                *next++ = static_cast<char>(point);
                continue;
            }
            if ((point >= 0xD800 && point < 0xE000) || point > 0x10FFFF) refuse_surrogate();
            const int following = 1 + static_cast<int>(point >= 0x800) + (point >= 0x10000);
            constexpr std::uint32_t leads[] = {0, 0xC0, 0xE0, 0xF0};
            *next++ = static_cast<char>(leads[following] | point >> (6 * following));
            for (int j = following - 1; j >= 0; --j)
                *next++ = static_cast<char>(0x80 | ((point >> (6 * j)) & 0x3F));
        }
        list.add({std::string_view(first, next - first), KeyType::Text});
    }

    // A vector of NumPy's S or U type, whose trailing zeros are padding.
    void add_padded(const py::array& array) {
        const bool text = array.dtype().kind() == 'U';
        const auto* data = static_cast<const char*>(array.data());
        const Index count = array.shape(0);
        const Index stride = array.strides(0);
        const Index width = array.itemsize();
        run_released([&] {
            list.reserve(list.size() + count);
            for (Index i = 0; i < count; ++i) {
                const char* item = data + i * stride;
                const Index size = size_without_padding(item, width);
                text ? add_code_points<std::uint32_t>(item, (size + 3) / 4)
                     : list.add(std::string_view(item, size));
            }
        });
    }

    // Arrow's layout for strings.
    void add_packed(const py::array_t<Index, py::array::c_style>& offsets,
                    const py::array_t<std::uint8_t, py::array::c_style>& bytes, bool text) {
        const auto* data = reinterpret_cast<const char*>(bytes.data());
        const Index* at = offsets.data();
        list.reserve(list.size() + offsets.size());
        for (Index i = 0, size = bytes.size(), count = offsets.size() - 1; i < count; ++i) {
            if (at[i] < 0 || at[i] > at[i + 1] || at[i + 1] > size)
                throw py::value_error(next_name() + " has corrupt offsets.");
            list.add({{data + at[i], static_cast<std::size_t>(at[i + 1] - at[i])},
                      text ? KeyType::Text : KeyType::Bytes});
        }
    }
};

PyTypeObject* numpy_integer = nullptr;

}  // namespace

bool is_plain_key(py::handle object) {
    PyObject* item = object.ptr();
    return PyLong_CheckExact(item) || PyUnicode_CheckExact(item) || PyBytes_CheckExact(item) ||
           PyObject_TypeCheck(item, numpy_integer);
}

Key lone_key(py::handle key, KeyList& room) {
    PyObject* item = key.ptr();
    if (PyLong_CheckExact(item)) {
        int overflow = 0;
        const long long value = PyLong_AsLongLongAndOverflow(item, &overflow);
        if (overflow == 0) return value;
    } else if (PyUnicode_CheckExact(item) && PyUnicode_IS_COMPACT_ASCII(item)) {
        const auto size = static_cast<std::size_t>(PyUnicode_GET_LENGTH(item));
        return {{static_cast<const char*>(PyUnicode_DATA(item)), size}, KeyType::Text};
    }
    KeyCollector keys{{}, 0, {}};
    keys.add_object(item);
    room = std::move(keys.list);
    return room[0];
}

KeyList listed_keys(py::handle list) {
    KeyCollector keys{{}, 0, {}};
    keys.add_objects(list);
    return std::move(keys.list);
}

Keys keys_of(py::handle keys) {
    if (py::isinstance<py::array>(keys)) return view_of(keys);
    return keys.cast<const KeyCollector&>().list;
}

py::object to_python(Key key) {
    if (key.type == KeyType::NonNegative) return py::int_(key.bits);
    if (key.type == KeyType::Negative) return py::int_(static_cast<std::int64_t>(key.bits));
    if (key.type == KeyType::Text) {
        PyObject* text =
            PyUnicode_DecodeUTF8(key.bytes.data(), static_cast<Index>(key.bytes.size()), nullptr);
        if (text != nullptr) return py::reinterpret_steal<py::object>(text);
        // C++ may have called any bytes text.
        PyErr_Clear();
    }
    return py::bytes(key.bytes);
}

void bind_keys(py::module_& module) {
    py::object integer = py::module_::import("numpy").attr("integer");
    numpy_integer = reinterpret_cast<PyTypeObject*>(integer.release().ptr());
    py::class_<KeyCollector>(module, "KeyList")
        .def(py::init([](Index first_position) { return KeyCollector{{}, first_position, {}}; }))
        .def("__len__", [](const KeyCollector& keys) { return keys.list.size(); })
        .def("add_objects", &KeyCollector::add_objects)
        .def("add_object_array", &KeyCollector::add_object_array)
        .def("add_coded", &KeyCollector::add_coded)
        .def("add_padded", &KeyCollector::add_padded)
        .def("add_packed", &KeyCollector::add_packed);
}

}  // namespace jlfast::bindings
