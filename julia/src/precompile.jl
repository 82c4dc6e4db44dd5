import PrecompileTools

PrecompileTools.@compile_workload begin
    example = read(joinpath(@__DIR__, "..", "examples", "linear-stable.json"), String)
    for solver in SOLVERS
        respond("""{"request": $example, "solver": "$solver", "time_limit": null}""")
    end
end
