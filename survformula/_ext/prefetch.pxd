# A hint to load an address into the cache, for reads that the processor cannot foresee.

cdef extern from *:
    """
    #ifdef __GNUC__
    #define survformula_prefetch(address) __builtin_prefetch(address)
    #else
    #define survformula_prefetch(address)
    #endif
    """
    void prefetch "survformula_prefetch"(const void *address) noexcept nogil
