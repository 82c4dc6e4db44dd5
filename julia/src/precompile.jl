import PrecompileTools

# `respond` would turn a failure into an answer, and a broken installation would pass unnoticed.
PrecompileTools.@compile_workload begin
    example = read(joinpath(@__DIR__, "..", "examples", "jumps.json"), String)
    for solver in SOLVERS
        solve_message("""{"request": $example, "solver": "$solver", "time_limit": null}""")
    end
end
