# The summands of a condition. Each is linear in one unknown polynomial, and unknowns count from 0.

abstract type Part end

"sign * p(x)"
struct Value <: Part
    sign::Float64
    unknown::Int
end

"sign * E[p(f(x, w))] for the closed loop f"
struct Expectation <: Part
    sign::Float64
    unknown::Int
    loop::Int
end

"sign * p(face(f(x, 0))) for the closed loop f"
struct AtLevel <: Part
    sign::Float64
    unknown::Int
    loop::Int
    face::Terms
end

"sign * factor * p for a constant p. The factor is in the coordinates of the condition's box."
struct Multiple <: Part
    sign::Float64
    unknown::Int
    factor::Terms
end

plus(unknown) = Value(1, unknown)
minus(unknown) = Value(-1, unknown)
expected(unknown, loop) = Expectation(1, unknown, loop)

"What the part's polynomial is applied to, at a state and a noise."
argument(::Value, problem, state, noise, unit) = state

function argument(part::Expectation, problem, state, noise, unit)
    return [compose(f, [state; noise], unit) for f in problem.closed_loops[part.loop]]
end

function argument(part::AtLevel, problem, state, noise, unit)
    quiet = argument(expected(part.unknown, part.loop), problem, state, 0.0 .* noise, unit)
    return [compose(part.face, quiet, unit)]
end

"Parts with the same key have the same argument."
argument_key(::Value) = nothing
argument_key(part::Expectation) = part.loop
argument_key(part::AtLevel) = (part.loop, part.face)

part_degree(::Value, problem) = problem.degree
part_degree(::Union{Expectation,AtLevel}, problem) = max(1, state_degree(problem)) * problem.degree
part_degree(part::Multiple, problem) = maximum([0; Int[sum(e) for e in keys(part.factor)]])
