"""What the Cython kernels share. It is all inline, so there is no module of this name at run time."""

from cpython.buffer cimport PyBUF_SIMPLE, PyObject_GetBuffer


cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GLIBC__) && defined(__has_attribute)
    #if __has_attribute(target_clones)
    #define ECALL_VECTORISED __attribute__((target_clones("avx2", "default")))
    #endif
    #endif
    #ifndef ECALL_VECTORISED
    #define ECALL_VECTORISED
    #endif
    """
    # In place of `void`, this compiles a function a second time for AVX2, and the loader picks the one that can run.
    # The compiler may neither reorder sums nor fuse them with products, so both give the same bits.
    ctypedef void vectorised "ECALL_VECTORISED void"


cdef inline int borrow(object array, Py_buffer *view) except -1:
    """The bytes of an array, or of a copy if they do not lie side by side. Give them back with PyBuffer_Release.

    This is far quicker than a typed memoryview, for which numpy has to describe the array.
    """
    try:
        PyObject_GetBuffer(array, view, PyBUF_SIMPLE)
    except ValueError:
        PyObject_GetBuffer(array.copy(), view, PyBUF_SIMPLE)
    return 0
