# Writes the file WEIGHTS as NAME.c, with the array taer_NAME. Compilers read a string far faster than a list of numbers.
file(READ "${WEIGHTS}" bytes HEX)
string(REGEX REPLACE ".." "\\\\x\\0" bytes "${bytes}")
file(WRITE ${NAME}.c "#include <stddef.h>
#pragma GCC diagnostic ignored \"-Woverlength-strings\"
const unsigned char taer_${NAME}[] = \"${bytes}\";
const size_t taer_${NAME}_size = sizeof taer_${NAME} - 1;
")
