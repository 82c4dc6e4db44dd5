# The serialized problem. It is data only: nothing in it is evaluated as Julia.

"A polynomial as its coefficients, by exponent."
const Terms = Dict{Vector{Int},Float64}

read_terms(pairs) = Terms(Int[k for k in pair[1]] => Float64(pair[2]) for pair in pairs)

"The image of [-1, 1]^n under t -> centre + radius * t. A radius may be 0."
struct Box
    centre::Vector{Float64}
    radius::Vector{Float64}
end

Box(fields::AbstractDict) = Box(Float64.(fields["centre"]), Float64.(fields["radius"]))

"The axes along which the box has width."
wide_axes(box::Box) = findall(!iszero, box.radius)

"The points of a box at which every constraint is >= 0."
struct Patch
    box::Box
    constraints::Vector{Terms}
end

Patch(box::Box) = Patch(box, Terms[])
Patch(fields::AbstractDict) = Patch(Box(fields), read_terms.(fields["constraints"]))
read_patches(list) = Patch[Patch(fields) for fields in list]

"The noise crosses a face with probability at most `bound`, in the coordinates of the box of levels."
struct Piece
    index::Int
    box::Box
    bound::Terms
end

Piece(fields::AbstractDict) = Piece(fields["index"], Box(fields), read_terms(fields["bound"]))

"The levels from which a closed loop approaches a face, and the pieces that cover them."
struct Crossing
    loop::Int
    levels::Box
    pieces::Vector{Piece}
end

function Crossing(fields::AbstractDict)
    return Crossing(fields["loop"] + 1, Box(fields), Piece[Piece(p) for p in fields["pieces"]])
end

"A flat face of a set, as an affine function that is >= 0 on its losing side."
struct Face
    polynomial::Terms
    crossings::Vector{Crossing}
end

function Face(fields::AbstractDict)
    crossings = Crossing[Crossing(crossing) for crossing in fields["crossings"]]
    return Face(read_terms(fields["polynomial"]), crossings)
end

"""
The box on which one polynomial lives, with its parts of the target, of failure, and of the rest,
and the faces at which the polynomial may jump.
"""
struct Stage
    envelope::Box
    target::Vector{Patch}
    failure::Vector{Patch}
    running::Vector{Patch}
    faces::Vector{Face}
end

function Stage(fields::AbstractDict)
    parts = (read_patches(fields[name]) for name in ("target", "failure", "running"))
    faces = Face[Face(face) for face in get(fields, "faces", [])]
    return Stage(Box(fields["envelope"]), parts..., faces)
end

"""
`closed_loops` has the next state in (x, w), once or for each step. `moments[j][k + 1]` is
E[s^k; w_j inside the cut], where s maps the cut of w_j to [-1, 1]. `steps` is `nothing` for all
time. `settings` belongs to the method.
"""
struct Problem
    method::String
    form::String
    safety::Bool
    steps::Union{Int,Nothing}
    degree::Int
    version::Int
    dimension::Int
    closed_loops::Vector{Vector{Terms}}
    cut::Box
    moments::Vector{Vector{BigFloat}}
    stages::Vector{Stage}
    start::Vector{Patch}
    start_failure::Vector{Patch}
    settings::Dict{String,Any}
end

function Problem(request::AbstractDict)
    if get(request, "format", nothing) != "reachavoid-julia-request"
        throw(ArgumentError("this is not a problem written by `reachavoid julia export`"))
    elseif !(request["version"] in FORMAT_VERSIONS)
        throw(ArgumentError("format version $(request["version"]) needs a later ReachAvoid"))
    end
    return Problem(
        one_of("method", request["method"], ("sound", "as-published")),
        one_of("form", request["form"], ("time-varying", "time-invariant", "supermartingale")),
        one_of("spec", request["spec"], ("reach-avoid", "safety")) == "safety",
        request["steps"],
        request["degree"],
        request["version"],
        length(request["states"]),
        [Terms[read_terms(f) for f in loop] for loop in request["closed_loops"]],
        Box(request["noise"]),
        read_moments(request["noise"]),
        Stage[Stage(fields) for fields in request["stages"]],
        read_patches(request["start"]),
        read_patches(request["start_failure"]),
        Dict{String,Any}(key => value for (key, value) in request["settings"]),
    )
end

"A high degree needs more digits than a JSON number keeps, and they come as text."
function read_moments(noise::AbstractDict)
    precise = get(noise, "precise_moments", nothing)
    precise === nothing && return [BigFloat[m for m in row] for row in noise["moments"]]
    return [BigFloat[parse(BigFloat, m) for m in row] for row in precise]
end

function one_of(name, word, words)
    word in words || throw(ArgumentError("$name must be one of $(join(words, ", ")), not $word"))
    return word
end

"Which closed loop acts at this step. Step 0 is the first."
loop_index(problem::Problem, step::Int) = length(problem.closed_loops) == 1 ? 1 : step + 1

"The distinct closed loops of a range of steps."
loop_indices(problem::Problem, steps) = unique(Int[loop_index(problem, step) for step in steps])

"The closed loops' degree in the state."
function state_degree(problem::Problem)
    exponents = (e for loop in problem.closed_loops for f in loop for e in keys(f))
    return maximum([0; Int[sum(e[1:problem.dimension]) for e in exponents]])
end
