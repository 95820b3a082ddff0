from sadmm._cli import main

main(prog_name="sadmm")
