# R_i = p_i - sum over faces j of c_j 1{face_j(x) >= 0}, with heights c_j >= 0.
#
# Where the noise is additive, face_j(f(x, w)) = y + noise with the level y = face_j(f(x, 0)), so the
# next state is beyond the face with a probability F(y). A polynomial h_j with h_j(y) >= c_j F(y),
# the tail, then gives E[R_i] >= E[p_i] - sum of h_j(y).

"Give each face a height, and a tail for each closed loop that leads to it."
function add_jumps!(program::Program)
    for (i, stage) in enumerate(program.problem.stages), face in stage.faces
        point = Box([0.0], [0.0])
        height = add_unknown!(program, point)
        highest = program.problem.settings["height"]
        require!(program, "limit", height, [Patch(point)], [plus(height)], 0)
        require!(program, "limit", height, [Patch(point)], [minus(height)], highest; first = 1)
        tails = [each.loop => add_tail!(program, each, height) for each in face.crossings]
        push!(program.jumps, Jump(i - 1, face.polynomial, height, Dict(tails)))
    end
end

function add_tail!(program::Program, crossing::Crossing, height::Int)
    tail = add_unknown!(program, crossing.levels)
    for piece in crossing.pieces
        parts = [plus(tail), Multiple(-1, height, piece.bound)]
        require!(program, "tail", tail, [Patch(piece.box)], parts, 0; first = piece.index)
    end
    return tail
end

"What the jumps add to a part that bounds R from above on the patch, or E[R] from below."
function jump_parts(program::Program, part::Value, patch::Patch)
    part.sign < 0 || return Part[]
    jumps = jumps_of(program, part.unknown)
    return Part[plus(jump.height) for jump in jumps if is_beyond(jump.face, patch)]
end

function jump_parts(program::Program, part::Expectation, ::Patch)
    jumps = jumps_of(program, part.unknown)
    return Part[AtLevel(-1, jump.tails[part.loop], part.loop, jump.face) for jump in jumps]
end

jump_parts(::Program, ::Part, ::Patch) = Part[]

jumps_of(program::Program, stage::Int) = filter(jump -> jump.stage == stage, program.jumps)

"Is the affine function >= 0 on the whole patch? One that ends on the face misses by rounding."
function is_beyond(face::Terms, patch::Patch)
    face in patch.constraints && return true
    least = scale = 0.0
    for (exponent, value) in face
        centre = value * prod(patch.box.centre .^ exponent)
        swing = abs(value) * dot(patch.box.radius, exponent)
        least += centre - swing
        scale += abs(centre) + swing
    end
    return least >= -8 * eps(scale)
end
