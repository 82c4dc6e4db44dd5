"""
Reach-avoid certificates for polynomial stochastic systems, built with SumOfSquares.jl.

`solve` reads a problem written by `reachavoid julia export`. Its answer is a floating-point
optimum: only the checker of the Python package turns that into a bound.
"""
module ReachAvoid

import CSDP
import Hypatia
import JSON
import MultivariatePolynomials
using DynamicPolynomials: @polyvar
using JuMP
using LinearAlgebra: dot
using SumOfSquares

const MP = MultivariatePolynomials
# Version 2 adds jumps. A reply has the version of its request.
const FORMAT_VERSIONS = (1, 2)

include("problem.jl")
include("polynomials.jl")
include("solvers.jl")
include("identities.jl")
include("parts.jl")
include("program.jl")
include("jumps.jl")
include("sound.jl")
include("published.jl")
include("reply.jl")
include("results.jl")
include("candidate.jl")

"""
    solve(path_or_request; solver = "csdp", time_limit = nothing, options = Dict())

Build and solve the SOS program of an exported problem, with `"csdp"` or `"hypatia"`. Only Hypatia
can stop itself after `time_limit` seconds. `options`, a named tuple or a `Dict`, go to the solver
under its own names, such as `(maxiter = 50, printlevel = 1)` for CSDP.

The reply is a `Dict` with `"status"`. If the solver found a point, it also has `"objective"`,
`"alpha"`, `"beta"`, `"gamma"`, `"delta"`, the `"polynomials"` and `"jumps"` (see
[`evaluate`](@ref) and [`polynomials`](@ref)), and for each of the `"conditions"` its Gram matrices
and dual moments.
"""
function solve(request::AbstractDict; solver = "csdp", time_limit = nothing, options = Dict())
    started = time()
    problem = Problem(request)
    program = Program(problem, new_model(solver, options))
    scalars = problem.method == "sound" ? sound!(program) : published!(program)
    built = time()
    if time_limit !== nothing && solver == "hypatia"
        set_time_limit_sec(program.model, max(time_limit - (built - started), 0.0))
    end
    optimize!(program.model)
    answer = reply(program, scalars)
    answer["seconds"] = Dict("build" => built - started, "solve" => time() - built)
    return answer
end

solve(path::AbstractString; options...) = solve(JSON.parse(read(path, String)); options...)

"""
    respond(message)

Answer JSON text with the keys `request`, `solver` and `time_limit`. A failure is answered too.
"""
function respond(message::AbstractString)
    try
        return solve_message(message)
    catch failure
        return JSON.json(Dict("error" => sprint(showerror, failure)))
    end
end

function solve_message(message::AbstractString)
    fields = JSON.parse(message)
    solver, time_limit = fields["solver"], fields["time_limit"]
    return JSON.json(solve(fields["request"]; solver = solver, time_limit = time_limit))
end

# Earlier versions of Julia keep no machine code, so a workload would only cost time.
if VERSION >= v"1.9"
    include("precompile.jl")
end

end
