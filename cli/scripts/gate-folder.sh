#!/usr/bin/env bash
# Gate every FCS and LMD file in a folder and the folders below it. Run it again when more arrive.
#
#   gate-folder.sh FOLDER RESULTS [options of flowskew fit]
set -euo pipefail

if [ $# -lt 2 ] || [ ! -d "$1" ]; then
    echo "usage: $0 FOLDER RESULTS [options of flowskew fit]" >&2
    exit 2
fi
folder=$(cd -- "$1" && pwd)
results=$2
shift 2

files=()
while IFS= read -r -d '' file; do
    # What lies beside a model.json is a result, and no input.
    [ -e "$(dirname -- "$file")/model.json" ] || files+=("$file")
done < <(find "$folder" -name '.?*' ! -path "$folder" -prune -o \
    ! -type d \( -iname '*.fcs' -o -iname '*.lmd' \) -print0)

if [ ${#files[@]} -eq 0 ]; then
    echo "error: $folder holds no FCS or LMD file. Name the folder that does." >&2
    exit 1
fi
exec flowskew fit -o "$results" "$@" -- "${files[@]}"
