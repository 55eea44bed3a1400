# The installed package on emulated processors that lack the wide instruction sets.
source "$(dirname "$0")/../common.sh"

check=("$venv/bin/python" tools/check_kernels.py --against build/answers.npz --expect baseline)
save_answers
qemu-x86_64 -cpu Nehalem "${check[@]}"
# AVX, but neither AVX2 nor FMA.
qemu-x86_64 -cpu SandyBridge,check=off "${check[@]}" line-weak
