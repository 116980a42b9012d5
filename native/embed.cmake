# Writes the file WEIGHTS as weights.c. Compilers read a string far faster than a list of numbers.
file(READ "${WEIGHTS}" bytes HEX)
string(REGEX REPLACE ".." "\\\\x\\0" bytes "${bytes}")
file(WRITE weights.c "#include <stddef.h>
#pragma GCC diagnostic ignored \"-Woverlength-strings\"
const unsigned char taer_weights[] = \"${bytes}\";
const size_t taer_weights_size = sizeof taer_weights - 1;
")
