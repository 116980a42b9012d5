#!/bin/sh
# Builds the library as a WebAssembly module with no imports and no weights: sh build.sh OUTPUT.wasm
# On Debian it needs clang, lld, wasi-libc and libclang-rt-dev-wasm32. Elsewhere, set CLANG to that of the WASI SDK.
set -eu
native=$(dirname "$0")/..
exports="malloc free taer_status_text taer_model_from_bytes taer_model_order taer_stream_create
    taer_stream_free taer_process taer_delay taer_reset taer_speech_probability"
"${CLANG:-clang}" --target=wasm32-wasi -O3 -msimd128 -mbulk-memory -fno-math-errno -Wall -Wextra \
    -I"$native/include" "$native"/src/*.c -nostartfiles \
    -Wl,--no-entry,--strip-all,--stack-first,-z,stack-size=262144$(printf ',--export=%s' $exports) -o "$1"
