# An SOS program under construction: a polynomial per stage, and conditions on patches.

"sign * R_stage(x), or with a closed loop f, sign * E[R_stage(f(x, w))]. Stages count from 0."
struct Part
    sign::Float64
    stage::Int
    loop::Union{Int,Nothing}
end

plus(stage) = Part(1, stage, nothing)
minus(stage) = Part(-1, stage, nothing)
expected(stage, loop) = Part(1, stage, loop)

"A constraint of the model. It is linear, and has no variables, where its patch is one point."
struct Condition
    key::String
    constraint::Any
    variables::Vector
    multipliers::Int
end

"""
R_i has `coefficients[i + 1]` on the Chebyshev products `exponents[i + 1]` of its envelope. Each
condition is written in the coordinates that map its patch's box to [-1, 1]^n.
"""
struct Program
    problem::Problem
    model::Model
    variables::Vector
    exponents::Vector{Vector{Vector{Int}}}
    coefficients::Vector{Vector{VariableRef}}
    conditions::Vector{Condition}
    images::Dict{Any,Vector{Terms}}
end

function Program(problem::Problem, model::Model)
    variables = new_variables(problem.dimension + length(problem.moments))
    exponents = [exponents_up_to(length(wide_axes(s.envelope)), problem.degree) for s in problem.stages]
    coefficients = [[@variable(model) for _ in basis] for basis in exponents]
    return Program(problem, model, variables, exponents, coefficients, Condition[], Dict())
end

"What the part makes of each basis polynomial of its stage, on the box."
function images(program::Program, part::Part, box::Box)
    problem, variables = program.problem, program.variables
    envelope, n = problem.stages[part.stage+1].envelope, problem.dimension
    return get!(program.images, (part.loop, [box.centre; box.radius; envelope.centre; envelope.radius])) do
        states, noises, unit = variables[1:n], variables[n+1:end], constant(1, variables)
        point = chart(box, states, unit)
        if part.loop === nothing
            noises = noises[1:0]
        else
            arguments = [point; chart(problem.cut, noises, unit)]
            point = [compose(f, arguments, unit) for f in problem.closed_loops[part.loop]]
        end
        basis = chebyshev_basis(normalise(envelope, point), program.exponents[part.stage+1], unit)
        return Terms[expectation(p, states[wide_axes(box)], noises, problem.moments) for p in basis]
    end
end

"The affine coefficients of the parts plus the offset on the box, by exponent."
function coefficients_on(program::Program, box::Box, parts, offset)
    total = Dict(zeros(Int, length(wide_axes(box))) => zero(AffExpr) + offset)
    for part in parts
        for (unknown, image) in zip(program.coefficients[part.stage+1], images(program, part, box))
            for (exponent, value) in image
                add_to_expression!(get!(() -> zero(AffExpr), total, exponent), part.sign * value, unknown)
            end
        end
    end
    return total
end

"1 - t^2 for each axis with width, then each constraint with absolute coefficients that sum to 1."
function weights(patch::Patch, t)
    axes = wide_axes(patch.box)
    unit = constant(1, t)
    point = [c * unit for c in patch.box.centre]
    point[axes] = chart(Box(patch.box.centre[axes], patch.box.radius[axes]), t, unit)
    constraints = [compose(g, point, unit) for g in patch.constraints]
    scaled = [g * inv(sum(abs, MP.coefficients(g))) for g in constraints]
    return [[unit - v^2 for v in t]; scaled]
end

"""
Require sum(parts) + offset >= 0 on each patch, with Putinar's certificate. With `everywhere`, the
patch only sets the scale, and the sum itself must be a sum of squares.
"""
function require!(program::Program, role, stage, patches, parts, offset; first = 0, everywhere = false)
    for (index, patch) in enumerate(patches)
        key = "$role/$stage/$(first + index - 1)"
        coefficients = coefficients_on(program, patch.box, parts, offset)
        t = program.variables[wide_axes(patch.box)]
        if isempty(t)
            require!(program, key, coefficients[Int[]])
            continue
        end
        generators = everywhere ? [] : weights(patch, t)
        degree = identity_degree(program.problem, parts, generators)
        monomials = MP.monomials(t, 0:degree)
        values = [get(coefficients, exponent_of(m, t), zero(AffExpr)) for m in monomials]
        polynomial = MP.polynomial(values, monomials)
        domain = everywhere ? FullSpace() : reduce(intersect, [@set(g >= 0) for g in generators])
        constraint = @constraint(program.model, polynomial in SOSCone(), domain = domain, maxdegree = degree)
        push!(program.conditions, Condition(key, constraint, t, length(generators)))
    end
end

"Require that an affine expression of the unknowns is >= 0."
function require!(program::Program, key::String, expression)
    constraint = @constraint(program.model, zero(AffExpr) + expression >= 0)
    return push!(program.conditions, Condition(key, constraint, [], 0))
end

function identity_degree(problem::Problem, parts, generators)
    growth = any(part -> part.loop !== nothing, parts) ? max(1, state_degree(problem)) : 1
    needed = maximum([growth * problem.degree; Int[MP.maxdegree(g) for g in generators]])
    return needed + needed % 2
end

"The paper's scalars, as numbers or as expressions of the unknowns."
struct Scalars
    alpha::Vector
    beta::Vector
    gamma::Any
    delta::Any
end
